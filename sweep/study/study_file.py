"""Read a study file, reporting all its faults together."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from pricers.catalogue import DEFAULT_METHODS
from sweep.model.coordinates import KEYS, MARKET, OPTION, RUN
from sweep.study import methods, parsing, values
from sweep.study.assembly import Parts, Sources, assemble
from sweep.study.faults import Problems, nearest, shown, unknown
from sweep.study.plugins import known_models
from sweep.study.values import match_keys

_TOP = ("name", "market", "option", "process", "schedule", "shock", "grid", "run")
_HOMES = {key.name: f"move it to [{key.table}]" for key in KEYS.values()} | {
    "dates": "the number of dates is N, in [grid]",
    "name": "move it above the first table",
}

Pairs = list[tuple[str, Any]]


def read(path: str | os.PathLike[str]) -> Parts:
    """The study in a file."""
    problems = Problems(os.fspath(path))
    tables = _tables(parsing.parse(parsing.read_bytes(path, problems), problems), problems)
    name = ""
    with problems.at("name"):
        named = match_keys(tables.get("name", []), ["name"], "", problems)
        name = values.label(named["name"] if named else _default_name(path))
    chosen = _methods(tables.get("grid", []), problems)
    grid = ["method", "N", *methods.settings_of(chosen or {})]
    if chosen == {}:
        # The settings of a method that is not known cannot be told from misspellings.
        tables["grid"] = [pair for pair in tables["grid"] if values.match(pair[0], grid)]
    homes = methods.elsewhere() | dict.fromkeys(grid, "move it to [grid]") | _HOMES
    allowed = {"market": MARKET, "option": (*OPTION, "dates"), "grid": grid, "run": RUN}
    given: dict[str, Any] = {
        key: dict(tables[key]) for key in ("schedule", "shock") if key in tables
    }
    for table, keys in allowed.items():
        given |= match_keys(tables.get(table, []), keys, f"[{table}]", problems, homes)
    gather = partial(_gather, tables.get("process", []), Path(path).parent)
    return assemble(name, chosen, given, gather, problems)


def _methods(grid: Pairs, problems: Problems) -> methods.Methods | None:
    """The methods of ``[grid]``. None if it has no key but N, and so asks for references alone."""
    if all(values.match(key, ["N"]) for key, _ in grid):
        return None
    named = [value for key, value in grid if values.match(key, ["method"])]
    return methods.read_methods(named[0] if named else DEFAULT_METHODS, problems)


def _default_name(path: str | os.PathLike[str]) -> str:
    return "".join(c if c.isprintable() else "_" for c in Path(path).stem).strip() or "study"


def _tables(parsed: dict[str, Any], problems: Problems) -> dict[str, Pairs]:
    """Each table's keys and values. ``[Process.a]`` and ``[process.b]`` share one table."""
    if not parsed and not problems:
        problems.add("", "the file holds no study; `sweep init` writes one to start from")
        raise problems.error()
    tables: dict[str, Pairs] = {}
    for typed, content in parsed.items():
        name = values.match(typed, _TOP)
        if name is None and isinstance(content, dict):
            problems.add("", _unknown_table(typed))
            # Checking it as the table it resembles saves calling all of that one's keys missing.
            name = nearest(typed, _TOP[1:])
        elif name is None:
            match_keys([(typed, content)], _TOP, "", problems, _HOMES)
        if name == "name":
            tables.setdefault(name, []).append((name, content))
        elif name and isinstance(content, dict):
            tables.setdefault(name, []).extend(content.items())
        elif name:
            header = "[process.LABEL]" if name == "process" else f"[{name}]"
            problems.add(name, f"must be a table; put its keys under a line {header}")
    return tables


def _unknown_table(typed: str) -> str:
    if model := values.match(typed, known_models()):
        return f"unknown table {shown(typed)}; write [process.{model}]"
    return unknown("table", typed, _TOP[1:])


def _gather(tables: Pairs, folder: Path, sources: Sources) -> None:
    """Add each ``[process.LABEL]`` table. One that names a file is a book."""
    problems = sources.problems
    if not tables:
        problems.add("[process]", "missing; add a table such as [process.kou]")
    if loose := [label for label, table in tables if not isinstance(table, dict)]:
        problems.add(
            "[process]", f"{shown(loose[0])} needs a labelled table above it, such as [process.kou]"
        )
    for typed, table in tables:
        if not isinstance(table, dict):
            continue
        with problems.at("[process]"):
            label = values.match(values.label(typed), known_models()) or values.label(typed)
            place = f"[process.{label}]"
            key = next((key for key in table if values.match(key, ["file"])), None)
            if key is None:
                sources.add_table(place, label, table)
                continue
            rest = {name: value for name, value in table.items() if name != key}
            with problems.at(f"{place} file"):
                file = folder / os.path.expanduser(values.text(table[key]))
                sources.add_book(place, file, label=label, table=rest, folder=folder)
