"""Turn a book's rows into cases, and report every bad one by its line and column."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pricers import LevyProcess
from sweep.errors import StudyError
from sweep.study import values
from sweep.study.book import cells, columns
from sweep.study.book.building import build
from sweep.study.book.cells import BAD, Faults
from sweep.study.book.gaps import CONTRACT, DEFAULTS, filled, read_table
from sweep.study.book.numerals import Evidence
from sweep.study.book.options import Book
from sweep.study.book.sheet import Sheet, from_file, from_frame
from sweep.study.faults import Problems, shown
from sweep.study.keys import NO_BARRIER
from sweep.study.notation import (
    known_models,
    parameter_names,
    parse_model,
    required_names,
)

Models = Mapping[str, type[LevyProcess]]


@dataclass
class Rows:
    """A book's cases, as columns.

    `keys` has each key of the market or option that the book gives. No barrier is 0 or inf, a cash
    option's absent strike is None, and ``dates`` is a count or a tuple of times. `kept` has the
    user's own columns, each of whole numbers, of floats or of text.
    """

    labels: list[str]
    processes: list[LevyProcess]
    keys: dict[str, list[Any]]
    kept: dict[str, list[Any]]
    reading: dict[str, Any]

    def __iter__(self) -> Any:
        return iter((self.labels, self.processes, self.keys, self.kept))


def read_book(
    source: Any,
    problems: Problems,
    *,
    label: str = "book",
    table: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    reserved: Collection[str] = (),
    stated: Collection[str] | None = None,
    folder: Any = None,
) -> Rows | None:
    """The cases in a CSV file or a DataFrame. None if it has faults, which go to `problems`.

    Args:
        label: What rows without a label are called, before their numbers.
        table: The keys of the book's table in the study file, but for ``file``, as typed.
        defaults: The checked values of the study's market and option. A tuple is an axis,
            and a list of ``dates`` is their times.
        reserved: The dataset's own names, which a user's column cannot have.
    """
    if isinstance(source, Book):
        source, table = source.file, source.keys
    is_file = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_file else "cases"
    known = known_models()
    names = _keys(known.values())
    before = problems.count
    shared = read_table(table or {}, names, f"[process.{label}]", problems)
    found, book = Problems(name), None
    try:
        if is_file:
            sheet = from_file(source, _recogniser(names), found)
        else:
            sheet = from_frame(source, found)
        book = _cases(sheet, label, shared, defaults or {}, reserved, known, found)
    except StudyError:
        pass  # Reading could not go on, and `found` says why.
    problems.extend(((name, fault) for fault in found.found), unlisted=found.unlisted)
    return book if problems.count == before else None


def _keys(used: Collection[type[LevyProcess]]) -> list[str]:
    parameters = (name for model in used for name in parameter_names(model))
    return list(dict.fromkeys(["label", "model", *CONTRACT, *parameters]))


def _recogniser(names: list[str]) -> Callable[[str], bool]:
    folded = {values.fold(name) for name in names}
    return lambda typed: values.fold(typed[:100]) in folded


def _cases(
    sheet: Sheet,
    label: str,
    shared: dict[str, Any],
    defaults: Mapping[str, Any],
    reserved: Collection[str],
    known: Models,
    found: Problems,
) -> Rows:
    count, faults, keep = len(sheet.lines), Faults(sheet), shared.pop("keep", [])
    if not count:
        found.raise_any()
        found.stop("", "there is no case below the header")
    fallback = shared.pop("model", known.get(label))
    kinds = _models(sheet, fallback, keep, faults, found)
    used = [kind for kind in dict.fromkeys(kinds) if kind is not BAD]
    names = _keys(known.values() if BAD in kinds and not used else used)
    ours, others = columns.sort_out(sheet, names, keep, found)
    numeric = [key for key in ours if key != "label" and key not in cells.WORDS]
    evidence = Evidence(sheet.columns[ours[key]] for key in numeric)
    given = {
        key: cells.read_column(key, sheet, position, evidence, faults, _is_optional(key))
        for key, position in ours.items()
        if key != "model"
    }
    labels = _labels(given.pop("label", None), label, count, faults)
    for key in shared.keys() - set(names):
        found.add("", f"{key} is in the book's table, but no row's model has that parameter")
    keys = filled(given, shared, defaults, count, found)
    for key in dict.fromkeys(key for model in used for key in required_names(model)):
        if key not in given and key not in shared:
            found.add("", f"no column gives {key}; add one, or give it in the book's table")
            shared[key] = BAD
    parameters = {key: column for key, column in given.items() if key not in CONTRACT}
    fixed = {key: v[0] if isinstance(v, tuple) else v for key, v in defaults.items()}
    processes = build(kinds, parameters, shared, keys, DEFAULTS | fixed, faults)
    taken = [*reserved, *names, *(f"{m.__name__}_{p}" for m in used for p in parameter_names(m))]
    kept = columns.kept(sheet, others, taken, evidence, found)
    faults.report(found)
    reading = {"file": label, "rows": count, "date": None, "day_count": None, "read_as": []}
    reading |= {"own": [], "defaults": {}, "notes": [], "skipped": [], "left_out": ""}
    return Rows(labels, processes, keys, kept, reading)


def _is_optional(key: str) -> bool:
    """Whether a row may rightly have no value for `key`."""
    return key in (*NO_BARRIER, "strike") or key not in (*CONTRACT, "label")


def _models(
    sheet: Sheet, fallback: Any, keep: list[str], faults: Faults, found: Problems
) -> list[Any]:
    """Each row's model, which decides what the other columns may be."""
    position = columns.sort_out(sheet, ["model"], keep, Problems())[0].get("model")
    if position is None:
        if fallback is None:
            found.add("", 'no column gives the model; add one, or model = "NAME" to the table')
        return [fallback or BAD] * len(sheet.lines)
    words = cells.read_column("model", sheet, position, Evidence([]), faults)
    meanings: dict[Any, Any] = {None: fallback or ValueError("missing"), BAD: BAD}
    for row, word in enumerate(words):
        if word not in meanings:
            try:
                meanings[word] = parse_model(word)
            except ValueError as error:
                meanings[word] = error
        if isinstance(meanings[word], ValueError):
            faults.add(row, "model", meanings[word])
    return [BAD if isinstance(meanings[w], ValueError) else meanings[w] for w in words]


def _labels(typed: list[Any] | None, label: str, count: int, faults: Faults) -> list[str]:
    if typed is None:
        return [f"{label}[{row}]" for row in range(count)]
    first: dict[str, int] = {}
    for row, name in enumerate(typed):
        if name is None:
            faults.add(row, "label", "missing")
        elif name is not BAD and first.setdefault(name, row) != row:
            faults.add(
                row, "label", f"{shown(name)} repeats the label of {faults.place(first[name])}"
            )
    return typed
