"""Turn a book's rows into cases, and report every bad one by its file, line and column."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pricers import LevyProcess
from sweep.model.coordinates import NO_BARRIER, TERMS
from sweep.study import keys, values
from sweep.study.book import headers, reading, side_tables
from sweep.study.book.barriers import read_barriers
from sweep.study.book.columns import (
    BAD,
    Column,
    Faults,
    as_text,
    checked,
    columns_of,
    is_gap,
    parsed,
    read_key,
)
from sweep.study.book.expiries import read_expiries, read_monitoring
from sweep.study.book.kept import check_own, kept_columns
from sweep.study.book.numerals import Evidence
from sweep.study.book.options import Book, Options, read_options
from sweep.study.book.recognition import (
    Givens,
    Layout,
    claim,
    find_model,
    matching,
    sort_out,
)
from sweep.study.book.sheet import SEPARATORS, TOTAL, TOTALS_ROW, Known, Sheet, load
from sweep.study.book.side_tables import Groups
from sweep.study.book.suspects import check_shadows, check_unread
from sweep.study.book.trades import ABSENT, Trades, read_payoffs
from sweep.study.faults import Problems, field_at_fault, shown, unknown
from sweep.study.plugins import known_models, parameter_names, parse_model, required_names

_TERMS = (*TERMS, "dates")
_WORDS = ("label", "model", "payoff", "knock", "rebate_at", "knocked")


class Rows(NamedTuple):
    """A book's cases, as columns.

    Attributes:
        keys: Each term that the book gives, and ``dates``, in their normal forms.
        kept: The other columns, each of whole numbers, of floats or of text.
        reading: What was read as what, as plain data.
    """

    labels: list[str]
    processes: list[LevyProcess]
    keys: dict[str, list[Any]]
    kept: dict[str, list[Any]]
    reading: dict[str, Any]


def read_book(
    source: Any,
    problems: Problems,
    *,
    label: str = "book",
    table: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    stated: Collection[str] | None = None,
    reserved: Collection[str] = (),
    folder: Path = Path(),
) -> Rows | None:
    """The cases in a file, a DataFrame or a `Book`. None if it has faults, which go to `problems`.

    Args:
        label: What rows without a label are called, before their numbers.
        table: The keys of the book's table in the study file, but for ``file``, as typed.
        defaults: The checked values of the study's terms. A tuple is an axis, and a list of
            ``dates`` is their times.
        stated: Those of them that the user gave; by default, all.
        reserved: The dataset's own names, which a user's column cannot have.
        folder: Where the files of side tables are.
    """
    place, before, study = f"[process.{label}]", problems.count, defaults or {}
    if isinstance(source, Book):
        source, table, place = source.file, source.table, "Book"
    if not (
        isinstance(source, str | Path)
        or hasattr(source, "columns")
        or hasattr(source, "__fspath__")
    ):
        problems.add(place, f"expected a file's path or a DataFrame, not {shown(source)}")
        return None
    names = key_names(known_models().values())
    options = read_options(table or {}, names, source, folder, place, problems)
    if options is None:
        return None
    known = recogniser(names, options)
    sheet = load(source, "cases", options.sheet, known, problems)
    if sheet is None:
        return None
    faults, rows = Faults(sheet, problems), None
    if not sheet.lines and not sheet.broken:
        faults.refuse(None, "there is no case below the header")
    elif sheet.lines:
        givens = Givens(options, study, {*(study if stated is None else stated), *options.shared})
        if found := _open(sheet, names, known, options, faults):
            rows = _cases(*found, label, givens, reserved, faults)
    if rows is None or problems.count > before:
        faults.report()
        return None
    return rows


def key_names(models: Collection[type[LevyProcess]]) -> list[str]:
    """The keys of a study that a book of these models may have as columns."""
    parameters = (name for model in models for name in parameter_names(model))
    return list(dict.fromkeys(["label", "model", *_TERMS, *parameters]))


def recogniser(names: Collection[str], options: Options) -> Known:
    """Tells the cells of a header from those of a title."""
    said = {values.fold(name) for name in (*names, *options.columns, *options.links)}

    def known(cell: str) -> float:
        if values.fold(cell[:100]) in said:
            return 1
        # Split at the wrong separator, "spot,value" would be one header, and a name of the spot.
        if len(cell) < 3 or any(separator in cell for separator in SEPARATORS):
            return 0
        return 0.5 * bool(headers.usual(cell) or headers.of_side_table(cell, headers.SIDE_KEYS))

    return known


def _open(
    sheet: Sheet, names: list[str], known: Known, options: Options, faults: Faults
) -> tuple[Layout, dict[str, Groups]] | None:
    """The book's columns with those joined to it, and its other side tables."""
    columns, allowed = columns_of(sheet), [*names, *headers.DESK_KEYS]
    for name in options.keep:
        for column in matching(name, columns):
            column.kept = True
    claim(columns, options, allowed)
    for table in options.join:
        joined = side_tables.join(table, columns, allowed, known, options, faults)
        for name in options.keep:
            for column in matching(name, joined or ()) if not matching(name, columns) else ():
                column.key, column.kept = "", True
        if joined is None:
            return None  # The other tables may be linked by one of its columns.
        columns += joined
    tables = {
        kind: side_tables.grouped(table, columns, known, options, faults)
        for kind, table in options.tables.items()
    }
    if None in tables.values():
        return None
    opened = {kind: table for kind, table in tables.items() if table}
    sheets = [*(c.sheet for c in columns), *(table.columns[0].sheet for table in opened.values())]
    everywhere = [column for each in dict.fromkeys(sheets) for column in columns_of(each)]
    for header in options.columns:
        if not matching(header, everywhere):
            cause = unknown("column", header, [column.header for column in everywhere])
            faults.refuse(None, f"columns, in the book's table: {cause}")
    return Layout(columns), opened


def _cases(
    layout: Layout,
    tables: dict[str, Groups],
    label: str,
    givens: Givens,
    reserved: Collection[str],
    faults: Faults,
) -> Rows | None:
    before, known, shared = faults.problems.count, known_models(), givens.options.shared
    kinds = _models(layout, shared.get("model", known.get(label)), faults)
    used = _used(kinds)
    names = key_names(used or known.values())
    for column in layout.columns:
        if column.key and column.key not in (*names, *headers.DESK_KEYS):
            faults.refuse(column, f"no row's model has the parameter {column.key}")
    sort_out(layout, names, givens, faults)
    check_unread(layout, names, givens, faults)
    numeric = [c for c in layout.having(*names, "barrier") if c.key not in _WORDS]
    for sheet in {column.sheet for column in numeric}:
        sheet.numbers = Evidence(sheet.columns[c.position] for c in numeric if c.sheet is sheet)
    labels = _labels(layout.first("label"), label, faults)
    trades = Trades(layout, tables, givens, faults)
    for step in (read_expiries, read_barriers, read_payoffs, read_monitoring):
        step(trades)
    terms = _filled(trades.found, layout, givens, faults)
    processes = _processes(kinds, names, layout, givens.options, faults)
    _check_contracts(terms, givens, faults)
    check_shadows(layout, terms, givens, faults)
    check_own(layout, givens.options, faults)
    _find_totals(layout, faults)
    good = [row for row in range(len(labels)) if row not in faults.bad]
    taken = [*reserved, *names, *(f"{m.__name__}_{p}" for m in used for p in parameter_names(m))]
    kept, called = kept_columns(trades, good, taken)
    skipping = givens.options.bad_rows == "skip"
    if skipping and not good and faults.problems.count == before:
        faults.refuse(None, "every row has a fault, so skipping them would leave nothing")
    if faults.problems.count > before or (faults.any and not skipping):
        return None
    return Rows(
        [labels[row] for row in good],
        [processes[row] for row in good],
        {key: [column[row] for row in good] for key, column in terms.items()},
        kept,
        reading.record(trades, labels, called),
    )


def _models(layout: Layout, fallback: Any, faults: Faults) -> list[Any]:
    column, count = find_model(layout, fallback is not None, faults), len(faults.book.lines)
    if column is None:
        if fallback is None:
            _no_column("the model", 'add one, or model = "NAME" to the table', layout, faults)
        return [fallback or BAD] * count
    found = parsed(column, parse_model)
    return checked(column, [kind or fallback or ValueError("missing") for kind in found], faults)


def _no_column(key: str, advice: str, layout: Layout, faults: Faults) -> None:
    unnamed = [c.position + 1 for c in layout.columns if not c.header and c.position and c.texts]
    also = f" (column {unnamed[0]} has no header)" if unnamed else ""
    faults.refuse(None, f"no column gives {key}{also}; {advice}")


def _labels(column: Column | None, label: str, faults: Faults) -> list[Any]:
    if column is None:
        return [f"{label}[{row}]" for row in range(len(faults.book.lines))]
    found = parsed(column, lambda cell: values.label(as_text(cell)))
    labels = checked(column, [name or ValueError("missing") for name in found], faults)
    first: dict[str, int] = {}
    for row, name in enumerate(labels):
        if name is not BAD and first.setdefault(name, row) != row:
            earlier = f"{faults.book.unit} {faults.book.lines[first[name]]}"
            faults.add(row, column, f"{shown(name)} repeats the label of {earlier}")
    return labels


def _filled(
    found: Mapping[str, list[Any]], layout: Layout, givens: Givens, faults: Faults
) -> dict[str, list[Any]]:
    """The columns of the terms. A gap takes the value of the book's table, or else the study's."""
    terms, shared = {}, givens.options.shared
    for key in _TERMS:
        gap = givens.choices(key)[0]
        if key not in found and key not in shared:
            needed = key not in (*keys.DEFAULTS, "strike", "dates")
            if needed and gap is None:
                _no_column(key, "add one, or give it in the study", layout, faults)
            continue
        if isinstance(givens.study.get(key), tuple):
            faults.refuse(
                None, f"{key} is given for each case, so the study cannot also list values"
            )
        if key in NO_BARRIER and key in found:
            gap = NO_BARRIER[key]
        column = found.get(key) or [None] * len(faults.book.lines)
        terms[key] = [gap if v is None else None if v is ABSENT else v for v in column]
        if gap is None and key not in ("strike", "extremum"):
            for row in (row for row, value in enumerate(terms[key]) if value is None):
                terms[key][row] = BAD
                # A row whose product could not be read has no payoff either.
                if key != "payoff" or row not in faults.bad:
                    faults.add(row, key, "missing")
    return terms


def _check_contracts(terms: Mapping[str, list[Any]], givens: Givens, faults: Faults) -> None:
    """Note what is wrong among each row's terms together."""
    fixed = {key: givens.choices(key) for key in _TERMS if key not in terms}
    fixed = {k: v for k, v in fixed.items() if v != (None,) or k in ("strike", "extremum")}
    known = set(keys.conflicts(fixed))  # The study reports those of its own.
    judged = [key for key in terms if key not in ("spot", "rate", "dividend", "cash_dividends")]
    for row in range(len(faults.book.lines) if judged else 1):
        own = {key: (terms[key][row],) for key in judged if terms[key][row] is not BAD}
        for key, cause in keys.conflicts(fixed | own):
            if key == "strike" and key not in terms:
                faults.refuse(None, "no column gives strike; add one, or give it in the study")
            elif (key, cause) not in known:
                faults.add(row, key, cause)


def _processes(
    kinds: list[Any], names: list[str], layout: Layout, options: Options, faults: Faults
) -> list[Any]:
    """Each row's process, or `BAD`. The models' own constructors judge the values."""
    parameters = [name for name in names if name not in ("label", "model", *_TERMS)]
    columns = {c.key: checked(c, read_key(c, c.key), faults) for c in layout.having(*parameters)}
    shared = {key: value for key, value in options.shared.items() if key in parameters}
    for key in options.shared.keys() - {*names, "expiry", "monitoring"}:
        faults.refuse(None, f"{key} is in the book's table, but no row's model has that parameter")
    for key in dict.fromkeys(k for kind in _used(kinds) for k in required_names(kind)):
        if key not in columns and key not in shared:
            _no_column(key, "add one, or give it in the book's table", layout, faults)
            shared[key] = BAD
    made: dict[tuple[Any, ...], tuple[Any, dict[str, str], dict[str, Any]]] = {}
    found = []
    for kind, *cells in zip(kinds, *columns.values(), strict=True):
        if (same := (kind, *cells)) not in made:
            made[same] = _process(kind, dict(zip(columns, cells, strict=True)), shared)
        found.append(made[same])
    good = {type(process): given for process, _, given in made.values() if process is not BAD}
    for row, (process, causes, given) in enumerate(found):
        if process is BAD and kinds[row] in good:
            causes = _singly(kinds[row], given, good[kinds[row]]) | causes
        for key, cause in causes.items():
            faults.add(row, key, cause)
    return [BAD if causes else process for process, causes, _ in found]


def _used(kinds: list[Any]) -> list[Any]:
    return [kind for kind in dict.fromkeys(kinds) if kind is not BAD]


def _process(
    kind: Any, cells: dict[str, Any], shared: Mapping[str, Any]
) -> tuple[Any, dict[str, str], dict[str, Any]]:
    """A row's process or `BAD`, its faults by key, and the parameters that it was given."""
    if kind is BAD:
        return BAD, {}, {}
    name, takes, causes = kind.__name__.lower(), parameter_names(kind), {}
    given = {key: shared[key] for key in takes if key in shared}
    for key, value in cells.items():
        if value is not None and key in takes:
            given[key] = value
        elif value is not None:
            greek = ", or add its header to keep = [...] if it is a Greek" * (key in headers.GREEKS)
            causes[key] = f"{name} has no {key}; leave the cell empty{greek}"
    for key in required_names(kind):
        if key not in given:
            causes[key], given[key] = f"missing, and {name} needs it", BAD
    if BAD not in given.values():
        try:
            return kind(**given), causes, given
        except (ValueError, ArithmeticError) as error:
            causes[field_at_fault(error, given) or ""] = str(error)
    return BAD, causes, given


def _singly(kind: Any, given: Mapping[str, Any], good: Mapping[str, Any]) -> dict[str, str]:
    """A constructor stops at its first fault, so try each of a bad row's values in a good row."""
    causes = {}
    for key, value in given.items():
        try:
            kind(**{**good, key: good.get(key) if value is BAD else value})
        except (ValueError, ArithmeticError, TypeError) as error:
            # A rule that ties two parameters may be broken only by the mixture of rows.
            if value is not BAD and str(error).startswith(f"{key} must be a finite number"):
                causes[key] = str(error)
    return causes


def _find_totals(layout: Layout, faults: Faults) -> None:
    """Name a row of totals as one. It may have no other fault, if the study fills its gaps."""
    own = [column for column in layout.columns if column.rows is None]
    count = len(faults.book.lines)
    words = [(c, {t for t in c.texts if TOTAL.fullmatch(t)}) for c in own[:3]]
    named = {
        row
        for column, found in words
        for row, cell in enumerate(column.cells if found else ())
        if isinstance(cell, str) and cell in found
    }
    last = count - 1
    summed = count > 2 and (last in named or last in faults.bad) and any(map(_sums, own))
    rows = named | {last} if summed else named
    if not rows or len(rows) == count:
        return
    others = [row for row in range(count) if row not in rows]
    full = [c for c in own if not any(is_gap(c.cells[row]) for row in others)]
    totals = {}
    for row in rows:
        # A trade on a company of that name is filled in like the others.
        empty = sum(is_gap(column.cells[row]) for column in full)
        signs = [row in named, summed and row == last, empty and row in faults.bad]
        if sum(map(bool, signs)) + (0 < len(full) <= 2 * empty) > 1:
            totals[row] = TOTALS_ROW
    faults.replace(totals)


def _sums(column: Column) -> bool:
    """Whether a column's last cell is the sum of those above it."""
    *above, last = parsed(column, column.numerals(percent=False).read)
    with suppress(TypeError):
        return bool(last) and math.isclose(sum(filter(None, above)), last, rel_tol=1e-6)
    return False
