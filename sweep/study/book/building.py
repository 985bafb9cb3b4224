"""Build each row's process, market and option. Their own constructors judge the values."""

import itertools
from collections.abc import Mapping
from typing import Any

from pricers import BarrierOption, LevyProcess, Market
from sweep.study.book.cells import BAD, Faults
from sweep.study.notation import parameter_names, required_names

# Values that go with any others. One takes the place of a bad value, to find the row's next fault.
_HARMLESS: dict[type, dict[str, Any]] = {
    Market: {"spot": 1.0, "rate": 0.0},
    BarrierOption: {"payoff": "call", "strike": 1.0, "maturity": 1.0, "dates": 1},
}


def build(
    kinds: list[Any],
    parameters: Mapping[str, list[Any]],
    shared: Mapping[str, Any],
    keys: Mapping[str, list[Any]],
    fixed: Mapping[str, Any],
    faults: Faults,
) -> list[LevyProcess]:
    """The rows' processes. `keys` are the contract's columns, and `fixed` its other values."""
    processes = _processes(kinds, parameters, shared, faults)
    for cls, harmless in _HARMLESS.items():
        names = [name for name in parameter_names(cls) if name in keys]
        others = harmless | {name: fixed[name] for name in parameter_names(cls) if name in fixed}
        rows = zip(*(keys[name] for name in names), strict=True) if names else iter(())
        verdicts: dict[tuple[Any, ...], dict[str, str]] = {}
        for row, cells in enumerate(rows):
            if cells not in verdicts:
                given = others | dict(zip(names, cells, strict=True))
                verdicts[cells] = _contract_faults(cls, given, harmless)
            for key, fault in verdicts[cells].items():
                faults.add(row, key, fault)
    payoffs = keys.get("payoff", itertools.repeat(fixed.get("payoff")))
    if "strike" not in keys and fixed.get("strike") is None:
        for row, payoff in zip(range(len(kinds)), payoffs, strict=False):
            if payoff != "cash":
                faults.add(row, "strike", "missing; add the column, or give it in the study")
                break
    return processes


def _contract_faults(
    cls: type, given: dict[str, Any], harmless: Mapping[str, Any]
) -> dict[str, str]:
    found = {}
    for key, value in list(given.items()):
        absent = value is None and not (key == "strike" and given["payoff"] in ("cash", BAD))
        if absent:
            found[key] = "missing"
        if absent or value is BAD or (value is None and given["payoff"] != "cash"):
            _replace(given, key, harmless)
    while True:
        try:
            cls(**given)
        except ValueError as error:
            key, message = _blame(error, given)
            if key in found:
                return found
            found[key] = message
            _replace(given, key, harmless)
        else:
            return found


def _replace(given: dict[str, Any], key: str, harmless: Mapping[str, Any]) -> None:
    given.pop(key, None)
    if key == "maturity" and isinstance(given["dates"], tuple):
        given["dates"] = 1
    given.update({name: value for name, value in harmless.items() if name not in given})


def _blame(error: ValueError, given: Mapping[str, Any]) -> tuple[str, str]:
    """The key at fault, which is what the constructors' messages start with, and the message."""
    key = str(error).partition(" ")[0]
    return key if key in given else "", str(error)


def _processes(
    kinds: list[Any], columns: Mapping[str, list[Any]], shared: Mapping[str, Any], faults: Faults
) -> list[LevyProcess]:
    takes = {kind: parameter_names(kind) for kind in set(kinds) - {BAD}}
    needs = {kind: required_names(kind) for kind in takes}
    start = {kind: {k: shared[k] for k in names if k in shared} for kind, names in takes.items()}
    processes: list[LevyProcess] = []
    good: dict[type, dict[str, Any]] = {}
    bad = []
    for row, kind in enumerate(kinds):
        if kind is BAD:
            continue
        given = start[kind].copy()
        for key, column in columns.items():
            if column[row] is None:
                continue
            if key in takes[kind]:
                given[key] = column[row]
            else:
                faults.add(row, key, f"{kind.__name__.lower()} has no {key}; leave the cell empty")
        for key in needs[kind]:
            if key not in given:
                faults.add(row, key, f"missing, and {kind.__name__.lower()} needs it")
                given[key] = BAD
        if BAD in given.values():
            bad.append((row, kind, given))
            continue
        try:
            processes.append(kind(**given))
            good[kind] = given
        except (ValueError, ArithmeticError) as error:
            faults.add(row, *_blame(ValueError(error), given))
            bad.append((row, kind, given))
    for row, kind, given in bad:
        _try_singly(row, kind, given, good.get(kind), faults)
    return processes


def _try_singly(
    row: int, kind: type, given: Mapping[str, Any], good: Mapping[str, Any] | None, faults: Faults
) -> None:
    """A constructor stops at its first fault, so try each of a bad row's values in a good row."""
    for key, value in given.items():
        if good is None or value is BAD:
            continue
        try:
            kind(**{**good, key: value})
        except (ValueError, ArithmeticError) as error:
            # A rule that ties two parameters may be broken only by the mixture of rows.
            if str(error).startswith(f"{key} must be a finite number"):
                faults.add(row, key, error)
