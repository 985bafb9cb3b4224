"""A study file for a user's export, with what could not be placed as lines to fill in."""

import datetime as dt
from pathlib import Path

from sweep.study.book import calendars, headers
from sweep.study.book.columns import Column, Faults, columns_of, date_reader, parsed
from sweep.study.book.options import Options
from sweep.study.book.recognition import Givens, Layout, find_model, sort_out
from sweep.study.book.rows import key_names, recogniser
from sweep.study.book.sheet import load
from sweep.study.book.suspects import check_unread, valuation_date
from sweep.study.faults import Problems
from sweep.study.plugins import known_models, parse_model, required_names

_DATED = ("expiry", "maturity", "window_start", "window_end")
# What every row needs: the keys that would give it, and a line that does.
_NEEDED = (
    (("spot",), "spot = 100"),
    (("rate",), "rate = 0.04"),
    (("payoff", "type"), 'payoff = "call"'),
    (("strike",), "strike = 100"),
    (("maturity", "expiry"), "maturity = 1"),
    (("dates", "monitoring"), 'monitoring = "continuous"    # or dates = 52'),
)


def draft(book: Path, written_as: str) -> str:
    """The text of a study file for `book`, in which its path is `written_as`.

    Raises:
        StudyError: The book cannot be read as a table.
    """
    # Any valuation date will do for telling which column is which.
    options, problems = Options(date=dt.date.min, strict=True), Problems()
    sheet = load(book, "", None, recogniser(key_names(known_models().values()), options), problems)
    if sheet is None:
        raise problems.error()
    layout, faults = Layout(columns_of(sheet)), Faults(sheet, Problems())
    column = find_model(layout, False, faults)
    models = {m for m in parsed(column, parse_model) if isinstance(m, type)} if column else set()
    names, givens = key_names(models or [known_models()["gaussian"]]), Givens(options, {}, set())
    sort_out(layout, names, givens, faults)
    check_unread(layout, names, givens, faults)
    label = None if layout.first("label") else _identifier(layout)
    greeks = [c.header for c in layout.unread if c.header.lower() in headers.GREEKS]
    lines = [f"name = {_quoted(book.stem[:100].strip() or 'book')}", "", "[process.book]"]
    lines += [f"file = {_quoted(written_as)}", *_date_lines(layout)]
    lines += [f'columns.{_quoted(label.header)} = "label"'] if label else []
    lines += [f"keep = [{', '.join(map(_quoted, greeks))}]"] if greeks else []
    lines += _section(
        "These columns are unclear. Say what each is, or add it to keep = [...] as your own:",
        [f'columns.{_quoted(c.header)} = "{key}"' for c, key in layout.unclear.items()],
    )
    lines += _section(
        "No column gives these. Give one value for all rows, or join a table that has them:",
        _missing(layout, models),
    )
    lines += _section("Other tables, if you have them:", _side_tables(layout, label))
    lines += _section(
        "These columns are recognised, and need no line:",
        [
            f"  {_quoted(c.header)} is {c.key}"
            for c in layout.columns
            if c.key and c not in layout.unclear
        ],
    )
    own = [c for c in layout.unread if c.header and c is not label and c not in layout.unclear]
    lines += _section(
        'These are kept as your own. If one is a term, add a line columns."HEADER" = "KEY" above:',
        [f"  {_quoted(column.header)}" for column in own],
    )
    return "\n".join(lines) + "\n"


def _section(title: str, lines: list[str]) -> list[str]:
    return ["", *(f"# {line}" for line in (title, *lines))] if lines else []


def _quoted(text: str) -> str:
    """A TOML string, which is as safe in a comment."""
    return '"{}"'.format(
        "".join(
            f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08x}"
            for c in text.encode(errors="replace").decode()
        )
    )


def _identifier(layout: Layout) -> Column | None:
    """A column such as Trade ID, with another text in every row."""
    for column in layout.unread:
        named = headers.has_word(column.header, "id|ref|reference|ticket|tradeid|dealid|trade|deal")
        dated = any(map(calendars.is_date, column.texts[:5]))
        if named and not dated and len(column.texts) == len(column.cells):
            return column
    return None


def _date_lines(layout: Layout) -> list[str]:
    dated = [
        c
        for c in layout.having(*_DATED)
        if c.key != "maturity" or any(map(calendars.is_date, c.texts))
    ]
    if not dated:
        return []
    found = next(filter(None, map(valuation_date, layout.unread)), None)
    lines = [
        f"date = {found}"
        if found
        else "# date = YYYY-MM-DD    # the valuation date, which is needed"
    ]
    read = (when for column in dated for when in parsed(column, date_reader(column, None)))
    if any(isinstance(when, calendars.Unsettled) for when in read):
        lines.append(
            '# date_order = "dmy"    # or "mdy": needed, as nothing in the file settles it'
        )
    if not layout.first("calendar"):
        lines.append('# calendar = "NYSE"    # without one, every weekday is a business day')
    return lines


def _missing(layout: Layout, models: set[type]) -> list[str]:
    lines = [] if layout.first("model") else ['model = "gaussian"']
    for model in sorted(models or [known_models()["gaussian"]], key=lambda each: each.__name__):
        lacking = (name for name in required_names(model) if not layout.first(name))
        lines += [f"{name} = {0.2 if name == 'sigma' else '...'}" for name in lacking]
    lines += [line for keys, line in _NEEDED if not layout.having(*keys)]
    if lines:
        lines.append(f'join = {{ file = "market.csv", on = {_underlying(layout)} }}')
    return list(dict.fromkeys(lines))


def _underlying(layout: Layout) -> str:
    words = "underlying|underlier|und|ticker|symbol|asset|pair|ric"
    named = (column.header for column in layout.unread if headers.has_word(column.header, words))
    return _quoted(next(named, "Underlying"))


def _side_tables(layout: Layout, label: Column | None) -> list[str]:
    currency, label = layout.first("currency"), label or layout.first("label")
    links = {
        "curves": _quoted(currency.header if currency else "Ccy"),
        "dividends": _underlying(layout),
        "barriers": _quoted(label.header if label else "Trade ID"),
    }
    return [f'{kind} = {{ file = "{kind}.csv", on = {on} }}' for kind, on in links.items()]
