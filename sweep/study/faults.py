"""Collect everything that is wrong with a study, to report it all at once."""

import difflib
import reprlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from pricers.validation import FieldError
from sweep.errors import StudyError
from sweep.model.coordinates import KEYS

_MAX_LISTED = 40
_MAX_ROWS_LISTED = 1000

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 70


class Reported(ValueError):
    """Raised for a value whose fault is already on the list."""


class Problems:
    """The faults found so far, each with its place. `file` is the study's file, if it has one."""

    def __init__(self, file: str | None = None, subject: str = "the study") -> None:
        self.file = file
        self._subject = file or subject
        self.found: dict[str, None] = {}
        # Counts repeats and `Reported` values too, so a rise shows that a step failed.
        self.count = 0
        self.unlisted = 0

    def __bool__(self) -> bool:
        return bool(self.found)

    def add(self, place: str, message: object) -> None:
        """Note a fault. Past a screenful, the input is not worth reading on, and this raises."""
        if len(self.found) >= _MAX_LISTED:
            raise StudyError(f"{self.error()}\n  and more")
        self.found[f"{place}: {message}" if place else str(message)] = None
        self.count += 1

    def place(self, key: str) -> str:
        """Where a key is, for a message: under its table if the study came from a file."""
        table = KEYS[key].table if key in KEYS else "option" if key == "dates" else "grid"
        return f"[{table}] {key}" if self.file else key

    def extend(self, faults: Iterable[tuple[str, str]], unlisted: int = 0) -> None:
        """Note the faults of a book's rows, which may be many. Past a thousand, only count them."""
        self.unlisted += unlisted
        for place, message in faults:
            self.count += 1
            if len(self.found) < _MAX_ROWS_LISTED:
                self.found[f"{place}: {message}"] = None
            else:
                self.unlisted += 1

    def stop(self, place: str, message: object) -> NoReturn:
        """Note a fault after which nothing more can be read, and raise."""
        self.add(place, message)
        raise self.error() from None

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Note a ValueError from the block as a fault at `place`, and carry on after the block."""
        try:
            yield
        except Reported:
            self.count += 1
            if not self.found:
                self.add(place, "cannot be read")
        except StudyError:
            raise
        except ValueError as error:
            self.add(place, error)

    def error(self) -> StudyError:
        found = list(self.found)
        if len(found) == 1:
            return StudyError(f"{self.file}: {found[0]}" if self.file else found[0])
        title = f"{self._subject} has {len(found) + self.unlisted:,} problems:"
        more = [f"and {self.unlisted:,} more"] if self.unlisted else []
        return StudyError("\n  ".join([title, *found, *more]))

    def raise_any(self) -> None:
        if self:
            raise self.error()


def field_at_fault(error: Exception, fields: Collection[str]) -> str:
    """Which of a class's fields an error from its constructor is about, or "" if it does not say.

    Our classes raise a `FieldError`. A user's class may say so by starting its message with it.
    """
    field = error.field if isinstance(error, FieldError) else str(error).partition(" ")[0]
    return field if field in fields else ""


def cause(error: Exception, field: str) -> str:
    """An error's message, for a place that already names the field."""
    return str(error).removeprefix(f"{field} ")


def shown(value: object) -> str:
    """A user's value for a message: quoted, escaped and cut short."""
    try:
        return _SHORT.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"


def nearest(word: str, choices: Collection[str]) -> str | None:
    """The choice that `word` is most likely a misspelling of, if any is close."""
    folded = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:100].lower(), folded, n=1)
    return folded[close[0]] if close else None


def unknown(kind: str, word: str, choices: Collection[str]) -> str:
    """Say that `word` is no known `kind`, with the nearest choice or else all of them."""
    close = nearest(word, choices)
    advice = f"did you mean {close!r}?" if close else f"use one of {', '.join(choices)}"
    return f"unknown {kind} {shown(word)}; {advice}"
