"""Read the arguments of a `Study` that is built in Python."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from pricers import BarrierOption, LevyProcess, Market
from sweep.study import names, schemes, settings, values
from sweep.study.assembly import Parts, assemble
from sweep.study.book import read_book
from sweep.study.cases import Case, Cases, model_name
from sweep.study.ceilings import MAX_PROCESSES
from sweep.study.faults import Problems, shown
from sweep.study.keys import CONTRACT, KEYS, MARKET, NO_BARRIER, OPTION
from sweep.study.notation import match_keys, tagged


def read(
    name: str, market: Any, option: Any, processes: Any, cases: Any, vary: Any, keywords: Any
) -> Parts:
    """The study of these arguments. `keywords` has the other ones, with None for any not given."""
    problems = Problems()
    expected = {"market": (market, Market), "option": (option, BarrierOption)}
    for key, (value, cls) in {**expected, "vary": (vary, Mapping)}.items():
        if not isinstance(value, cls) and not (value is None and cases is not None):
            problems.add(key, f"expected a {cls.__name__}, not {shown(value)}")
    problems.raise_any()
    with problems.at("name"):
        name = values.label(name)
    methods = schemes.read_methods(keywords["method"], problems)
    stated = {key: value for key, value in keywords.items() if value is not None}
    stated |= _varied(vary, methods, stated, problems)
    given = _contract(option, market)
    if "N" in stated or "schedule" in stated:
        given.pop("dates", None)

    def gather(shared: settings.Settings) -> Cases:
        found = Cases()
        if processes is not None or cases is None:
            with problems.at("processes"):
                _add_processes(found, processes)
        if cases is not None:
            with problems.at("cases"):
                _add_cases(found, cases, shared, stated, problems)
        settings.check_size(len(found.processes), shared, problems)
        return found

    return assemble(name, methods, given | stated, gather, problems)


def _varied(
    vary: Mapping[str, Any], methods: schemes.Methods, stated: Mapping[str, Any], problems: Problems
) -> dict[str, Any]:
    fields = [key for key in schemes.keys(methods) if key != "filter" and key not in stated]
    hints = schemes.elsewhere() | {key: f"pass it as {key}=" for key in KEYS}
    pairs = [(str(key), value) for key, value in vary.items()]
    hints["dates"] = "pass it as N="
    return match_keys(pairs, [*CONTRACT, *fields], "vary", problems, hints)


def _contract(option: BarrierOption | None, market: Market | None) -> dict[str, Any]:
    found = {key: getattr(market, key) for key in MARKET if market}
    found |= {key: getattr(option, key) for key in (*OPTION, "dates") if option}
    found |= {key: none for key, none in NO_BARRIER.items() if option and found[key] is None}
    return {key: value for key, value in found.items() if value is not None}


def _add_cases(
    found: Cases, given: Any, shared: settings.Settings, stated: Any, problems: Problems
) -> None:
    if isinstance(given, Mapping):
        cases = Cases.of(_case(label, given[label]) for label in _counted(given.keys()))
        # As for one option, an argument takes the place of a key that is the same in every case.
        replaced = {*stated, *(["dates"] if {"N", "schedule"} & stated.keys() else [])}
        keys = {k: v for k, v in cases.keys.items() if k not in replaced or len(set(v)) > 1}
        found.extend(cases.processes, cases.processes.values(), keys, {})
    elif isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        reserved = {*names.RESERVED, *shared}
        if book := read_book(given, problems, defaults=shared, reserved=reserved):
            found.extend(*book)
    else:
        raise ValueError(
            "expected a CSV file's path, a DataFrame or {label: (option, market, process)}, "
            f"not {shown(given)}"
        )


def _case(label: Any, case: Any) -> Case:
    kinds = (BarrierOption, Market, LevyProcess)
    if not (
        isinstance(case, tuple | list) and len(case) == 3 and all(map(isinstance, case, kinds))
    ):
        raise ValueError(f"{shown(label)} must be (option, market, process), not {shown(case)}")
    return Case(values.label(label), case[2], {"strike": None} | _contract(*case[:2]))


def _counted(given: Any) -> list[Any]:
    found = values.items(given, MAX_PROCESSES)
    if not 0 < len(found) <= MAX_PROCESSES:
        raise ValueError(f"give at least one, and no more than the limit of {MAX_PROCESSES:,}")
    return found


def _add_processes(found: Cases, given: Any) -> None:
    """Label the processes of a mapping, of a list, or just one."""
    processes = _counted(given.values() if isinstance(given, Mapping) else given)
    for process in processes:
        if not isinstance(process, LevyProcess):
            raise ValueError(f"expected a LevyProcess such as Kou(...), not {shown(process)}")
    labels = given if isinstance(given, Mapping) else _labels(processes)
    found.extend(map(values.label, labels), processes, {}, {})


def _labels(processes: list[LevyProcess]) -> Iterator[str]:
    """The model's name, with the parameters that tell its processes apart."""
    seen: dict[tuple[str, str], set[float]] = defaultdict(set)
    for process in processes:
        for key, value in process.parameters.items():
            seen[model_name(process), key].add(value)
    for process in processes:
        name = model_name(process)
        varied = {key: v for key, v in process.parameters.items() if len(seen[name, key]) > 1}
        yield tagged(name, [f"{key}={values.plain(float(v))}" for key, v in varied.items()])
