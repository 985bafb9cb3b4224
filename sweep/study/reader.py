"""Read a study file, reporting all its faults together."""

import os
from pathlib import Path
from typing import Any

from sweep.study import document, names, schemes, settings, values
from sweep.study.assembly import Parts, assemble
from sweep.study.book import Book, read_book
from sweep.study.cases import Cases
from sweep.study.decoding import read_bytes
from sweep.study.families import Family, read_family
from sweep.study.faults import Problems, nearest, shown, unknown
from sweep.study.keys import KEYS, MARKET, OPTION, RUN
from sweep.study.notation import known_models, match_keys

_TOP = ("name", "market", "option", "process", "schedule", "grid", "run")
_HOMES = {key.name: f"move it to [{key.table}]" for key in KEYS.values()} | {
    "dates": "the number of dates is N, in [grid]",
    "name": "move it above the first table",
}

Pairs = list[tuple[str, Any]]


def read(path: str | os.PathLike[str]) -> Parts:
    """The study in a file."""
    problems = Problems(os.fspath(path))
    tables = _tables(document.parse(read_bytes(path, problems), problems), problems)
    name = ""
    with problems.at("name"):
        named = match_keys(tables.get("name", []), ["name"], "", problems)
        name = values.label(named["name"] if named else _default_name(path))
    chosen = [value for key, value in tables.get("grid", []) if values.match(key, ["method"])]
    methods = schemes.read_methods(chosen[0] if chosen else KEYS["method"].default, problems)
    grid = ["method", "N", *schemes.keys(methods)]
    if not methods:
        # The settings of a method that is not known cannot be told from misspellings.
        tables["grid"] = [pair for pair in tables["grid"] if values.match(pair[0], grid)]
    homes = schemes.elsewhere() | dict.fromkeys(grid, "move it to [grid]") | _HOMES
    given: dict[str, Any] = {}
    for table, keys in {
        "market": MARKET,
        "option": (*OPTION, "dates"),
        "grid": grid,
        "run": RUN,
    }.items():
        given |= match_keys(tables.get(table, []), keys, f"[{table}]", problems, homes)
    if "schedule" in tables:
        given["schedule"] = dict(tables["schedule"])
    families: list[Family] = []

    def gather(shared: settings.Settings) -> Cases:
        return _cases(tables.get("process", []), Path(path).parent, shared, families, problems)

    parts = assemble(name, methods, given, gather, problems)
    return parts._replace(families=tuple(family for family in families if family.ranges))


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


def _cases(
    tables: Pairs,
    folder: Path,
    shared: settings.Settings,
    families: list[Family],
    problems: Problems,
) -> Cases:
    """The cases of all the ``[process.LABEL]`` tables. Those that are no books join `families`."""
    if not tables:
        problems.add("[process]", "missing; add a table such as [process.kou]")
    if loose := [label for label, table in tables if not isinstance(table, dict)]:
        problems.add(
            "[process]", f"{shown(loose[0])} needs a labelled table above it, such as [process.kou]"
        )
    sources: list[tuple[str, Family | Book]] = []
    for typed, table in tables:
        with problems.at("[process]"):
            if isinstance(table, dict):
                label = values.match(values.label(typed), known_models()) or values.label(typed)
                if source := _source(label, table, folder, shared, problems):
                    sources.append((f"[process.{label}]", source))
    families += [source for _, source in sources if isinstance(source, Family)]
    size = sum(s.size if isinstance(s, Family) else len(s.labels) for _, s in sources)
    cases = Cases()
    if settings.check_size(max(1, size), shared, problems):
        for place, source in sources:
            with problems.at(place):
                if isinstance(source, Family):
                    drawn = Cases.of(source.cases())
                    cases.extend(drawn.processes, drawn.processes.values(), drawn.keys, {})
                else:
                    cases.extend(*source)
    return cases


def _source(
    label: str, table: dict[str, Any], folder: Path, shared: settings.Settings, problems: Problems
) -> Family | Book | None:
    key = next((key for key in table if values.match(key, ["file"])), None)
    if key is None:
        return read_family(label, table, shared, problems)
    rest = {name: value for name, value in table.items() if name != key}
    with problems.at(f"[process.{label}] file"):
        file = folder / os.path.expanduser(values.text(table[key]))
        reserved = {*names.RESERVED, *shared}
        return read_book(
            file, problems, label=label, table=rest, defaults=shared, reserved=reserved
        )
    return None
