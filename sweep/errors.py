"""The errors that sweeps raise. Their messages are written for the user, to be shown whole."""


class SweepError(Exception):
    """A run could not finish. The command exits with status 1."""


class InputError(SweepError, ValueError):
    """Something the user gave cannot be used. The command exits with status 2."""


class StudyError(InputError):
    """A study is invalid. The message lists everything that is wrong with it."""


class UnitWarning(UserWarning):
    """A value in a study is legal, but is probably in the wrong units."""
