"""Whether the keys of a contract, each valid alone, are valid together in every combination."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sweep.study import dates, values

Choices = Mapping[str, Sequence[Any]]
"""Each key's values, in rising order. Those of ``dates`` are counts or tuples of times."""


def conflicts(choices: Choices) -> Iterator[tuple[str, str]]:
    """Each key at fault, with the cause. Only the ends of a sorted axis need be tried."""
    lower, upper = choices.get("lower"), choices.get("upper")
    if lower and upper and lower[-1] >= upper[0]:
        yield (
            "lower",
            f"{values.plain(lower[-1])} is not below upper = {values.plain(upper[0])}; "
            "every lower barrier must be below every upper one",
        )
    if choices.get("strike") == (None,) and set(choices.get("payoff", ())) - {"cash"}:
        yield "strike", "missing; every payoff but cash needs one"
    maturity = choices.get("maturity", ())
    for times in choices.get("dates", ()):
        if isinstance(times, tuple):
            for end in {*maturity[:1], *maturity[-1:]} - {times[-1]}:
                try:
                    dates.check_end(times, end)
                except ValueError as error:
                    yield "dates", str(error)
