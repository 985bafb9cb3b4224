"""Cases: labelled processes, each with whatever it has of a contract of its own."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pricers import LevyProcess
from pricers.arrays import Complex
from sweep.study.faults import shown
from sweep.study.plugins import parameter_names

GAP: Any = object()
"""In a column, where a case gives no value."""


class Case(NamedTuple):
    """One row. `keys` are those of the market and the option, with ``dates``, that it gives."""

    label: str
    process: LevyProcess
    keys: Mapping[str, Any] = {}
    columns: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Undrawn(LevyProcess):
    """Keeps the place of a process that a search has yet to draw. It is never priced."""

    model: type[LevyProcess]

    def exponent(self, xi: Complex) -> Complex:
        raise ValueError("this case has not been drawn")

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def parameters(self) -> dict[str, float]:
        return dict.fromkeys(parameter_names(self.model), math.nan)


def model_of(process: LevyProcess) -> type[LevyProcess]:
    """A process's class, or the class that it will have once drawn."""
    return process.model if isinstance(process, Undrawn) else type(process)


def model_name(process: LevyProcess) -> str:
    return model_of(process).__name__.lower()


def tagged(label: str, tags: list[str]) -> str:
    """A label with what tells it from its neighbours, as in ``kou[sigma=0.1]``."""
    return f"{label}[{', '.join(tags)}]" if tags else label


def is_nan(value: object) -> bool:
    """Whether a key's value is yet to be drawn."""
    return isinstance(value, float) and math.isnan(value)


@dataclass
class Cases:
    """Cases as columns. `keys` has their contracts, and `columns` whatever else the user keeps."""

    processes: dict[str, LevyProcess] = field(default_factory=dict)
    keys: dict[str, list[Any]] = field(default_factory=dict)
    columns: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: Iterable[Case]) -> Self:
        """Gather rows."""
        cases, listed = cls(), list(rows)
        cases.extend(
            [row.label for row in listed],
            [row.process for row in listed],
            _as_columns([row.keys for row in listed]),
            _as_columns([row.columns for row in listed]),
        )
        return cases

    def extend(
        self,
        labels: Iterable[str],
        processes: Iterable[LevyProcess],
        keys: Mapping[str, list[Any]],
        columns: Mapping[str, list[Any]],
    ) -> None:
        """Add cases below these. A column that only one side has gets gaps."""
        before = len(self.processes)
        added: dict[str, LevyProcess] = {}
        for label, process in zip(labels, processes, strict=True):
            if label in self.processes or label in added:
                raise ValueError(
                    f"two processes have the label {shown(label)}; drop or relabel one"
                )
            added[label] = process
        self.processes |= added
        for own, new in ((self.keys, keys), (self.columns, columns)):
            for name in dict.fromkeys([*own, *new]):
                if name not in own:
                    own[name] = [GAP] * before
                own[name] += new[name] if name in new else [GAP] * len(added)

    def append(self, other: "Cases") -> None:
        """Add other cases below these."""
        self.extend(other.processes, other.processes.values(), other.keys, other.columns)

    def rows(self) -> Iterator[Case]:
        """Each case in turn."""
        for row, (label, process) in enumerate(self.processes.items()):
            keys, columns = (
                {name: column[row] for name, column in part.items() if column[row] is not GAP}
                for part in (self.keys, self.columns)
            )
            yield Case(label, process, keys, columns)


def _as_columns(rows: list[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, GAP) for row in rows] for name in names}


def mapped(function: Callable[[Any], Any], column: Iterable[Any]) -> list[Any]:
    """`function` of each value, called once for an object that many rows share, as a schedule."""
    listed = list(column)
    found = {place: function(value) for place, value in {id(v): v for v in listed}.items()}
    return [found[id(value)] for value in listed]


def of_one_type(column: list[Any]) -> list[Any]:
    """A user's column with its gaps filled: as text if any of it is, and else as numbers."""
    if any(isinstance(value, str) for value in column):
        return ["" if value is GAP or is_nan(value) else str(value) for value in column]
    return [math.nan if value is GAP else value for value in column]
