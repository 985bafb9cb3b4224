"""The terms of a book's rows while they are read, and what each row's product pays."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from sweep.model import terms
from sweep.model.coordinates import NO_BARRIER, TERMS
from sweep.study import keys
from sweep.study.book import calendars, products
from sweep.study.book.columns import BAD, Column, Faults, as_text, checked, parsed, read_key
from sweep.study.book.options import NEEDS_DATE
from sweep.study.book.products import UNSAID, Product
from sweep.study.book.recognition import PRODUCT_KEYS, Givens, Layout, how_to_settle
from sweep.study.book.side_tables import Groups
from sweep.study.book.suspects import check_stated

ABSENT: Any = object()
"""A strike that a trade surely has none of, which is no gap for the study to fill."""


class RowFault(Exception):
    """Its arguments are the column or the key to blame, and the cause."""


class Life(NamedTuple):
    """A trade's calendar and expiry. `written` is the expiry before it moves to a business day."""

    calendar: calendars.Calendar
    written: dt.date
    expiry: dt.date
    maturity: float


class Trades:
    """What is known so far of every row. Making it reads the products and the plain terms.

    Attributes:
        found: For each term that the book gives, its normal form in each row. None is a gap, and
            `BAD` a value whose fault is noted.
        products: What the columns of products say together of each row.
        promised: The rows whose type says that they have a barrier.
        lives: Each row's `Life`, or None if its maturity is in years.
        dates: The dates and tenors of each column that has them.
        remarks: How many rows have each thing that is legal, but worth a note.
    """

    def __init__(
        self, layout: Layout, tables: Mapping[str, Groups], givens: Givens, faults: Faults
    ) -> None:
        self.layout, self.tables, self.givens, self.faults = layout, tables, givens, faults
        self.options, self.count = givens.options, len(faults.book.lines)
        self.found: dict[str, list[Any]] = {}
        self.products: list[Any] = [UNSAID] * self.count
        self.promised: set[int] = set()
        self.lives: list[Any] = [None] * self.count
        self.dates: dict[Column, list[Any]] = {}
        self.remarks: Counter[str] = Counter()
        faults.origins |= {c.key: c for c in reversed(layout.columns) if c.key}
        for column in layout.having(*PRODUCT_KEYS):
            self._read_products(column)
        for column in layout.having(*set(TERMS) - {*PRODUCT_KEYS, "maturity"}):
            self._read_term(column)

    @cached_property
    def says_knock(self) -> bool:
        """Whether any row says that it knocks in or out."""
        return any(product is not BAD and product.knock for product in self.products)

    def own(self, key: str, row: int) -> Any:
        """What the book gives a row for a term, or None."""
        return self.found[key][row] if key in self.found else None

    def choices(self, key: str, row: int) -> tuple[Any, ...]:
        """What a row's term will be: its own, or else each of the study's."""
        own = self.own(key, row)
        if own is None and key in self.found and key in NO_BARRIER:
            return (NO_BARRIER[key],)
        return self.givens.choices(key) if own is None else (own,)

    def is_knocked(self, row: int) -> bool:
        return self.choices("knocked", row) == (True,)

    def has_barrier(self, row: int) -> Any:
        """True, False or `BAD`."""
        lower, upper = self.choices("lower", row), self.choices("upper", row)
        if BAD in lower or BAD in upper:
            return BAD
        return (*lower, *upper) != tuple(NO_BARRIER.values())

    def each(self, work: Callable[[int], Any]) -> list[Any]:
        """`work` for each row, with `BAD` where it raises a `RowFault`."""
        found = []
        for row in range(self.count):
            try:
                found.append(work(row))
            except RowFault as fault:
                self.faults.add(row, *fault.args)
                found.append(BAD)
        return found

    def read(self, column: Column, read: Callable[[Any], Any]) -> list[Any]:
        """A column's values, where a cell may be empty."""
        return checked(column, parsed(column, read, optional=True), self.faults)

    def read_dates(self, column: Column, read: Callable[[Any], Any]) -> list[Any]:
        """A column's dates and tenors, which mean nothing without the valuation date."""
        if self.options.date is None and any(map(calendars.is_date, column.texts)):
            own = "" if column.firm else f". {how_to_settle(column, None)}"
            self.faults.refuse(column, f"holds dates or tenors, and so {NEEDS_DATE}{own}")
            return [BAD] * self.count
        self.dates[column] = self.read(column, read)
        return self.dates[column]

    def give(self, key: str, found: list[Any], sources: list[Column]) -> None:
        """Make `found` the values of a key, unless it says nothing, or only what the study does."""
        stated = key in self.givens.stated
        if sources:
            self.faults.origins.setdefault(key, sources[0])
        if stated and sources and not any(column.firm for column in sources):
            check_stated(key, sources[0], found, self.givens, self.faults)
        elif (
            key in self.found
            or self.layout.names(key)
            or (stated and key in NO_BARRIER)
            or any(value not in (None, NO_BARRIER.get(key)) for value in found)
        ):
            self.found[key] = found

    def _read_products(self, column: Column) -> None:
        strict = self.options.strict
        # A book in our own names may have a column of types in which only some are products.
        lenient = not strict and (self.layout.names("payoff") or "payoff" in self.givens.stated)
        strikes = self.layout.first("strike")
        found = parsed(column, _product_reader(column, strict, lenient), strict or not column.firm)
        for row, product in enumerate(checked(column, found, self.faults)):
            if product is BAD or self.products[row] is BAD:
                self.products[row] = BAD
            elif product is not None:
                # A column of knocks may say "out" of a trade with no barrier. A type may not.
                if product.has_barrier and column.key != "knock":
                    self.promised.add(row)
                try:
                    both = self.products[row] = products.merged(self.products[row], product)
                    # Some desks mark a touch as a call or a put, to say which side it is on.
                    if both.shape == "touch" and both.right and _says(strikes, row):
                        raise ValueError(f"the trade is said to be both a touch and a {both.right}")
                except ValueError as error:
                    hint = "" if column.firm else f". {how_to_settle(column, None)}"
                    self.faults.add(row, column, f"{error}{hint}")
                    self.products[row] = BAD

    def _read_term(self, column: Column) -> None:
        found = read_key(column, column.key)
        for row, value in enumerate(found):
            if isinstance(value, ValueError) and not _says(column, row):
                found[row] = self._zero(column, row, value)
        self.found[column.key] = checked(column, found, self.faults)

    def _zero(self, column: Column, row: int, error: ValueError) -> ValueError | None:
        """Exports write 0 where a trade has no such term. It stays an `error` if it may not."""
        product = self.products[row]
        if column.key == "upper" and column.firm:
            return ValueError(
                "an upper barrier of 0 would always be hit; for no barrier, leave the cell empty"
            )
        if column.key == "strike" and product is not BAD:
            needless = product.shape in ("touch", "cash", "lookback") and product.strike != "fixed"
            return None if needless else error
        return None if column.key in ("upper", "extremum", "strike") else error


def _says(column: Column | None, row: int) -> bool:
    """Whether a row has a cell in a column that is neither empty, nor a dash, nor 0."""
    return column is not None and bool(as_text(column.cells[row]).strip("0.,-–— "))


def _product_reader(column: Column, strict: bool, lenient: bool) -> Callable[[Any], Product]:
    is_key = column.firm and column.key != "type"

    def read(cell: Any) -> Product:
        try:
            product = products.product(as_text(cell))
        except ValueError as error:
            if is_key:
                keys.read(column.key, cell)  # Its error says what the key may be.
            if lenient and not column.firm and products.is_other_word(as_text(cell)):
                return UNSAID
            hint = "" if column.firm else f". {how_to_settle(column, None)}"
            raise ValueError(f"{error}{hint}") from None
        if (
            is_key
            and not strict
            and not (product.knock if column.key == "knock" else product.right or product.shape)
        ):
            keys.read(column.key, cell)
        column.words[as_text(cell)] = product.knock if column.key == "knock" else str(product)
        return product

    return read


def read_payoffs(trades: Trades) -> None:
    """Turn the products into terms. The barriers must have been read."""
    layout, empty = trades.layout, [None] * trades.count
    sources = [c for c in layout.columns if c.key in PRODUCT_KEYS or (c.key and c.implied.knock)]
    found = trades.each(lambda row: _terms(trades, row)) if sources else []
    for key in ("payoff", "knock") if found else ():
        giving = [c for c in sources if c.key in (key, "type") or not c.firm]
        column = [BAD if each is BAD else each[key] for each in found]
        trades.give(key, column, sorted(giving, key=lambda c: c.key != key))
    for key in ("strike", "rebate", "rebate_at"):
        for row, each in enumerate(found):
            if each is not BAD and each.get(key) is not None:
                trades.found.setdefault(key, empty.copy())[row] = each[key]
    # An empty strike of a lookback is a floating one, whatever strike the study gives.
    for row in range(trades.count) if layout.first("strike") else ():
        if trades.own("strike", row) is None and trades.choices("payoff", row)[0] in keys.LOOKBACKS:
            trades.found["strike"][row] = ABSENT


def _terms(trades: Trades, row: int) -> Any:
    """The terms that a row's product decides."""
    product = trades.products[row]
    if product is BAD:
        return BAD
    found = {"knock": product.knock or None, "payoff": product.right or None}
    if not product.knock:
        _check_knock(trades, row)
    if product.shape == "touch":
        return found | _touch(trades, row, product)
    if product.shape == "cash":
        if product.right:
            raise RowFault("payoff", f"the trade is said to be both 'cash' and {product.right!r}")
        return found | {"payoff": "cash"}
    if product.shape and not product.right:
        blamed = trades.layout.having("type", "payoff")[0]
        raise RowFault(blamed, f"does not say whether the {product.shape} is a call or a put")
    if product.shape:
        found["payoff"] = f"{product.shape}-{product.right}"
    if product.shape == "lookback" and product.strike:
        floating, has = product.strike == "floating", trades.own("strike", row) is not None
        stated = "strike" in trades.givens.stated and not trades.layout.first("strike")
        if has if floating else not (has or stated):
            raise RowFault(
                "strike",
                f"the lookback's strike is {product.strike}, but it has {'one' if has else 'none'}",
            )
        found["strike"] = ABSENT if floating else None
    return found


def _check_knock(trades: Trades, row: int) -> None:
    """Where a row does not say whether it knocks in or out, whether the default will do."""
    if "knock" in trades.givens.stated or not trades.layout.first("type"):
        return
    if trades.own("knocked", row) is True:
        raise RowFault("knocked", "the trade was hit, but its type is no knock-in or knock-out")
    if trades.options.strict and trades.says_knock and trades.has_barrier(row) is True:
        raise RowFault("type", "does not say whether the barrier knocks in or out")


def _touch(trades: Trades, row: int, product: Product) -> dict[str, Any]:
    """A touch pays 1. One that pays on the hit is a worthless knock-out with a rebate of 1."""
    if trades.own("rebate", row) not in (None, BAD, 0, *[1] * (product.knock == "in")):
        raise RowFault("rebate", "a touch pays 1; put what it pays in the quantity")
    paid = trades.own("rebate_at", row) or product.paid
    if not paid and "rebate_at" in trades.givens.stated:
        paid = trades.givens.choices("rebate_at")[0]
    if product.knock == "out" or paid != "hit":
        return {"payoff": "cash", "rebate": 0.0 if any(trades.choices("rebate", row)) else None}
    for key, payoff in (("upper", "digital-call"), ("lower", "digital-put")):
        (level, *others), maturity = trades.choices(key, row), trades.choices("maturity", row)[0]
        if level is BAD or maturity in (BAD, None):
            return {"payoff": BAD}
        if isinstance(level, str):
            level = terms.effective(key, level, maturity)
            level = terms.pairs(level)[-1][1] if isinstance(level, str) else level
        # Struck at the barrier, the digital is in the money only once it is knocked out.
        if level not in (None, NO_BARRIER[key]) and not others:
            written = {"payoff": payoff, "strike": level, "knock": "out"}
            return written | {"rebate": 1.0, "rebate_at": "hit"}
    raise RowFault("rebate_at", "a touch that pays on the hit needs a barrier up to its expiry")
