"""Read the arguments of a `Study` that is built in Python."""

import itertools
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from pricers import LevyProcess, Market
from pricers.catalogue import DEFAULT_METHODS
from pricers.contracts import Option
from sweep.model.coordinates import KEYS, TERMS
from sweep.study import keys, methods, values
from sweep.study.assembly import Parts, Sources, assemble
from sweep.study.book import Book
from sweep.study.cases import Case, Cases, model_name, tagged
from sweep.study.faults import Problems, shown
from sweep.study.samples import Sample


def read(
    name: str, market: Any, option: Any, processes: Any, cases: Any, vary: Any, keywords: Any
) -> Parts:
    """The study of these arguments. `keywords` has the other ones, with None for any not given."""
    problems, labelled = Problems(), []
    if processes is not None or cases is None:
        with problems.at("processes"):
            labelled = _labelled(processes)
    # Samples, books and cases may bring contracts of their own.
    optional = cases is not None or not all(isinstance(p, LevyProcess) for _, p in labelled)
    for key, value, kind, noun in (
        ("market", market, Market, "Market"),
        ("option", option, Option, "BarrierOption or a LookbackOption"),
        ("vary", vary, Mapping, "Mapping"),
    ):
        if not isinstance(value, kind) and not (value is None and optional):
            problems.add(key, f"expected a {noun}, not {shown(value)}")
    problems.raise_any()
    with problems.at("name"):
        name = values.label(name)
    stated = {key: value for key, value in keywords.items() if value is not None}
    chosen = _methods(stated, vary, problems)
    stated |= _varied(vary, chosen or {}, stated, problems)
    terms = keys.terms_of(option, market)
    given = {key: value for key, value in terms.items() if value != keys.DEFAULTS.get(key)}
    if "N" in stated or "schedule" in stated:
        given.pop("dates", None)

    def gather(sources: Sources) -> None:
        _add_processes(sources, labelled)
        if cases is not None:
            with problems.at("cases"):
                _add_cases(sources, cases, stated)

    return assemble(name, chosen, given | stated, gather, problems)


def _methods(
    stated: Mapping[str, Any], vary: Mapping[Any, Any], problems: Problems
) -> methods.Methods | None:
    """The methods. None if there is neither one nor a setting, which asks for references alone."""
    if "method" in stated:
        return methods.read_methods(stated["method"], problems)
    usual = methods.read_methods(DEFAULT_METHODS, problems)
    settings = methods.settings_of(usual)
    return usual if any(values.match(str(key), settings) for key in (*stated, *vary)) else None


def _varied(
    vary: Mapping[Any, Any], chosen: methods.Methods, stated: Mapping[str, Any], problems: Problems
) -> dict[str, Any]:
    fields = [key for key in methods.settings_of(chosen) if key != "filter" and key not in stated]
    hints = methods.elsewhere() | {key: f"pass it as {key}=" for key in KEYS}
    hints["dates"] = "pass it as N="
    pairs = [(str(key), value) for key, value in vary.items()]
    return values.match_keys(pairs, [*TERMS, *fields], "vary", problems, hints)


def _add_cases(sources: Sources, given: Any, stated: Mapping[str, Any]) -> None:
    if isinstance(given, Mapping):
        cases = Cases.of(_case(label, given[label]) for label in _counted(given.keys()))
        # As for one option, an argument takes the place of a key that is the same in every case.
        replaced = {*stated, *(["dates"] if {"N", "schedule"} & stated.keys() else [])}
        cases.keys = {k: v for k, v in cases.keys.items() if k not in replaced or len(set(v)) > 1}
        sources.add("cases", cases)
    elif isinstance(given, Book | str | os.PathLike) or hasattr(given, "columns"):
        sources.add_book("cases", given)
    else:
        raise ValueError(
            "expected a file's path, a DataFrame, a Book or {label: (option, market, process)}, "
            f"not {shown(given)}"
        )


def _case(label: Any, case: Any) -> Case:
    kinds: tuple[Any, ...] = (Option, Market, LevyProcess)
    if not (
        isinstance(case, tuple | list) and len(case) == 3 and all(map(isinstance, case, kinds))
    ):
        raise ValueError(f"{shown(label)} must be (option, market, process), not {shown(case)}")
    return Case(values.label(label), case[2], keys.terms_of(*case[:2]))


def _counted(given: Any) -> list[Any]:
    found = values.items(given, most := values.MAX_PROCESSES)
    if not 0 < len(found) <= most:
        raise ValueError(f"give at least one, and no more than the limit of {most:,}")
    return found


def _labelled(given: Any) -> list[tuple[str, Any]]:
    """The processes, samples and books of a mapping, of a list, or just one, with their labels."""
    listed = _counted(given.values() if isinstance(given, Mapping) else given)
    for each in listed:
        if not isinstance(each, LevyProcess | Sample | Book):
            raise ValueError(f"expected a LevyProcess such as Kou(...), not {shown(each)}")
    labels = given if isinstance(given, Mapping) else _labels(listed)
    return list(zip(map(values.label, labels), listed, strict=True))


def _add_processes(sources: Sources, labelled: list[tuple[str, Any]]) -> None:
    for plain, run in itertools.groupby(labelled, lambda pair: isinstance(pair[1], LevyProcess)):
        if plain:
            with sources.problems.at("processes"):
                sources.add("processes", Cases.of(Case(*pair) for pair in run))
            continue
        for label, source in run:
            if isinstance(source, Sample):
                sources.add_table(f"the sample {label}", label, source.table())
            else:
                sources.add_book("processes", source, label=label)


def _labels(listed: list[Any]) -> Iterator[str]:
    """The model's name, with the parameters that tell its processes apart."""
    seen: dict[tuple[str, str], set[float]] = defaultdict(set)
    for process in listed:
        for key, value in process.parameters.items() if isinstance(process, LevyProcess) else ():
            seen[model_name(process), key].add(value)
    for each in listed:
        if not isinstance(each, LevyProcess):
            yield each.name.lower() if isinstance(each, Sample) else "book"
            continue
        name = model_name(each)
        varied = {key: v for key, v in each.parameters.items() if len(seen[name, key]) > 1}
        yield tagged(name, [f"{key}={values.plain(float(v))}" for key, v in varied.items()])
