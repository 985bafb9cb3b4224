"""Read a study file into the keyword arguments of `Study`, reporting all its faults together."""

import os
from pathlib import Path
from typing import Any

from pricers import LevyProcess
from pricers.processes import models
from sweep.study import document, families, settings, values
from sweep.study.decoding import read_bytes
from sweep.study.faults import Problems, nearest, shown, unknown
from sweep.study.notation import match_keys

_TOP = ("name", "market", "option", "process", "grid", "run")
_HOMES = {key: f"move it to [{table}]" for key, table in settings.TABLE_OF.items()} | {
    "dates": "the number of dates is N, in [grid]",
    "name": "move it above the first table",
}

Pairs = list[tuple[str, Any]]


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    problems = Problems(os.fspath(path))
    tables = _tables(document.parse(read_bytes(path, problems), problems), problems)
    name = ""
    with problems.at("name"):
        named = match_keys(tables.get("name", []), ["name"], "", problems)
        name = values.label(named["name"] if named else _default_name(path))
    given: dict[str, Any] = {}
    for table, keys in settings.TABLES.items():
        given |= match_keys(tables.get(table, []), keys, f"[{table}]", problems, _HOMES)
    found = settings.read(given, problems)
    processes = _processes(tables.get("process", []), found, problems)
    settings.check_damping(processes, found, problems)
    problems.raise_any()
    return {"name": name, "processes": processes, **settings.arguments(found)}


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
    if model := values.match(typed, models()):
        return f"unknown table {shown(typed)}; write [process.{model}]"
    return unknown("table", typed, _TOP[1:])


def _processes(tables: Pairs, found: dict[str, Any], problems: Problems) -> dict[str, LevyProcess]:
    if not tables:
        problems.add("[process]", "missing; add a table such as [process.kou]")
    if loose := [label for label, table in tables if not isinstance(table, dict)]:
        problems.add(
            "[process]", f"{shown(loose[0])} needs a labelled table above it, such as [process.kou]"
        )
    read = [
        families.read_family(label, table, problems)
        for label, table in tables
        if isinstance(table, dict)
    ]
    valid = [family for family in read if family]
    processes: dict[str, LevyProcess] = {}
    if settings.check_size(max(1, sum(family.size for family in valid)), found, problems):
        for family in valid:
            with problems.at(family.place):
                for label, process in family.processes():
                    families.add(processes, values.label(label), process)
    return processes
