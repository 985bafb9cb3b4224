"""How a book was read, as plain data for the store and as lines for the terminal."""

from collections.abc import Mapping
from typing import Any

from sweep.model import terms
from sweep.model.coordinates import NO_BARRIER
from sweep.study import keys, values
from sweep.study.book.calendars import WEEKDAYS
from sweep.study.book.columns import BAD, Column, Faults, as_text, where
from sweep.study.book.headers import POSITION
from sweep.study.book.recognition import Layout
from sweep.study.book.side_tables import shared_column
from sweep.study.book.trades import Trades

_MOST_WORDS = 12
_MOST_SKIPPED = 10


def record(trades: Trades, labels: list[Any], names: Mapping[Column, str]) -> dict[str, Any]:
    """The reading of a book. `names` are those of its columns in the dataset."""
    layout, tables, faults = trades.layout, trades.tables, trades.faults
    options, book = trades.options, faults.book
    links = [shared_column(on, layout.columns, options) for on in options.links]
    read_as = [
        _entry(column) | {"key": column.key, "words": _words(column, trades)}
        for column in (*layout.columns, *(c for table in tables.values() for c in table.columns))
        if column.key and (_words(column, trades) or not values.match(column.header, [column.key]))
    ]
    for column in dict.fromkeys(filter(None, links)):
        files = [
            t.name for t, link in zip(options.side_tables, links, strict=True) if link is column
        ]
        read_as.append(_entry(column) | {"key": f"the link to {' and '.join(files)}", "words": {}})
    rows, skipped = len(book.lines) + len(book.broken), _skipped(layout, labels, faults)
    remarks = [
        f"{n:,} trade{'s have' if n > 1 else ' has'} {what}" for what, n in trades.remarks.items()
    ]
    were = "was" if len(skipped) == 1 else "were"
    left_out = f"{len(skipped):,} of the {rows:,} rows of {book.short_name} {were} left out."
    return {
        "file": book.short_name,
        "rows": rows,
        "date": options.date and options.date.isoformat(),
        "day_count": options.date and options.day_count,
        "read_as": read_as,
        "own": [_entry(c) | {"name": n} for c, n in names.items() if not c.key and c not in links],
        "position": {
            c.key: c.key if options.strict else names[c] for c in layout.having(*POSITION)
        },
        "defaults": _defaults(trades),
        "notes": [*dict.fromkeys(faults.notes), *remarks],
        "skipped": skipped,
        "left_out": left_out if skipped else "",
    }


def _entry(column: Column) -> dict[str, Any]:
    return {"file": column.sheet.short_name, "column": column.header[: values.MAX_LABEL]}


def _words(column: Column, trades: Trades) -> dict[str, str]:
    """What a column's words were taken for, or else one of its dates, to show their order."""
    for cell, when in zip(column.cells, trades.dates.get(column, ()), strict=False):
        if hasattr(when, "isoformat") and not as_text(cell).startswith(str(when)):
            return {as_text(cell): str(when)}
    words = {t: m for t, m in column.words.items() if not column.firm or not values.match(t, [m])}
    return dict(list(words.items())[:100])


def _defaults(trades: Trades) -> dict[str, str]:
    """The optional terms that neither the book nor the study gives, with what they are then."""
    layout, givens = trades.layout, trades.givens
    wanted = ["dividend", *NO_BARRIER, "knock", "rebate"]
    wanted += ["rebate_at"] * any(trades.found.get("rebate", givens.choices("rebate")))
    wanted += ["cash_dividends", "knocked"] * givens.options.strict
    found = {}
    for key in (key for key in wanted if key not in givens.stated):
        default = keys.DEFAULTS[key]
        text = "no" if default is False else terms.label(key, default)
        if key not in trades.found:
            found[key] = text
        elif key == "dividend" and (gaps := trades.found[key].count(None)):
            found[key] = f"{text} (in {gaps:,} of the rows)"
    if givens.options.date and givens.options.calendar == WEEKDAYS and not layout.first("calendar"):
        found["calendar"] = WEEKDAYS
    return found


def _skipped(layout: Layout, labels: list[Any], faults: Faults) -> list[dict[str, str]]:
    book, currency = faults.book, layout.first("currency")
    found = [
        {"label": at, "place": f"{book.short_name}: {at}", "cause": cause, "currency": ""}
        for at, cause in book.broken.items()
    ]
    for row, (place, cause) in sorted(faults.bad.items()):
        code = as_text(currency.cells[row]) if currency else ""
        found.append(
            {
                "label": where((book, row, 0, "")) if labels[row] is BAD else labels[row],
                "place": f"{place[0].short_name}: {where(place)}",
                "cause": cause,
                "currency": code.upper() if code.islower() else code,
            }
        )
    return found


def describe(reading: Mapping[str, Any]) -> list[str]:
    """What was read as what, what was not read, and what was left out."""
    dated = f", valued on {reading['date']} ({reading['day_count']})" if reading["date"] else ""
    rows = f"{reading['rows']:,} row{'s' * (reading['rows'] != 1)}"
    lines = [f"Book {reading['file']}: {rows}{dated}"]
    for entry in reading["read_as"]:
        words = [f"{typed} = {meaning}" for typed, meaning in entry["words"].items()]
        more = ["…"] * (len(words) > _MOST_WORDS)
        listed = f": {'; '.join(words[:_MOST_WORDS] + more)}" if words else ""
        lines.append(f"  Read {_column(entry, reading)} as {entry['key']}{listed}")
    if own := [_column(entry, reading) for entry in reading["own"]]:
        lines.append(f"  Your own columns, which change no price: {', '.join(own)}")
    if defaults := [f"{key} = {value}" for key, value in reading["defaults"].items()]:
        lines.append(f"  Left at their defaults: {', '.join(defaults)}")
    lines += [f"  Note: {note}" for note in reading["notes"]]
    if skipped := reading["skipped"]:
        lines.append(f"  {reading['left_out']}")
        lines += [f"    {r['label']} ({r['place']}): {r['cause']}" for r in skipped[:_MOST_SKIPPED]]
        if len(skipped) > _MOST_SKIPPED:
            lines.append(f"    and {len(skipped) - _MOST_SKIPPED:,} more, which the report lists")
    return lines


def _column(entry: Mapping[str, Any], reading: Mapping[str, Any]) -> str:
    elsewhere = "" if entry["file"] == reading["file"] else f" of {entry['file']}"
    return f"{entry['column']!r}{elsewhere}"
