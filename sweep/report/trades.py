"""The report on a book: our values against the desk's, under shocks, and how it was read."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis import errors, positions, selection
from sweep.analysis.axes import Array
from sweep.model import coordinates
from sweep.plots import findings
from sweep.report import figures, wording
from sweep.report.cases import Listing
from sweep.report.wording import Advice, Entry, Table

_MOST_ROWS = 2000
_MOST_LADDERS = 6
_LEAST_CERTAIN = 5
_DIGITS = 8
_NO_CURRENCY = "not given"


def _one_point(ds: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The references at the first value of each axis that is no shock, and words for those."""
    ds = positions.references(ds)
    axes = [d for d in ds["reference"].dims if d not in ("process", *selection.shock_dims(ds))]
    note = selection.words({str(dim): ds[dim].values[0] for dim in axes if ds.sizes[dim] > 1})
    return ds.isel(dict.fromkeys(axes, 0)).compute(), note


def _least_shocked(ds: xr.Dataset, but: str = "") -> tuple[xr.Dataset, str]:
    """`ds` at the shocks nearest to none, and words for those that are not none."""
    place = {d: int(abs(ds[d].values).argmin()) for d in selection.shock_dims(ds) if d != but}
    ds = ds.isel(place)
    words = {dim: findings.shock_words(dim, ds[dim].item()) for dim in place if ds[dim].item()}
    return ds, selection.words(words)


class Validation:
    """A book's trades, valued in today's market and compared with the desk's own values."""

    def __init__(self, ds: xr.Dataset, threshold: float) -> None:
        self._shocked, self._point = _one_point(ds)
        self._ds, self._shock = _least_shocked(self._shocked)
        self._threshold = threshold
        self._cases, found = Listing(self._ds), positions.trades(self._ds)
        self._of = {str(name): values.values for name, values in found.data_vars.items()}
        self._labels = [wording.shortened(str(label)) for label in self._ds["process"].values]
        self._held = positions.held(self._ds).values
        self._currencies = positions.currencies(self._ds)
        self._skipped = positions.skipped(ds)
        self._priced = ~np.isnan(self._of["value"])
        # The desk's value is of today's market, so a shocked value says nothing about it.
        self._compared = ~np.isnan(self._of["difference"]) & (not self._shock)
        sizes = abs(self._of["difference_bp"])
        rows = np.flatnonzero(self._compared & (sizes > threshold))
        self._flagged = rows[np.argsort(-sizes[rows], kind="stable")]
        self._doubt = self._cases.absolute / self._cases.units / positions.BASIS_POINT
        usual = np.median(amounts) if (amounts := abs(self._of["value"][self._priced])).size else 0
        self._decimals = int(np.clip(4 - np.floor(np.log10(usual or 1)), 2, 8))

    def _money(self, amount: float) -> str:
        return "" if np.isnan(amount) else f"{amount:z,.{self._decimals}f}"

    def answer(self) -> Iterator[Advice]:
        """The sentences that open the page."""
        count, priced = len(self._labels) + len(self._skipped), int(self._priced.sum())
        lacking = {
            "could not be read": len(self._skipped),
            "without a value": len(self._labels) - priced,
        }
        causes = " and ".join(f"{n:,} {cause}" for cause, n in lacking.items() if n)
        rest = f"Every total leaves out the rest: {causes}." if causes else ""
        if self._point:
            rest += f" The study has other axes; these values are at {self._point}."
        lead = f"{priced:,} of {wording.counted(count, 'trade')} {'was' if count == 1 else 'were'}"
        yield Advice(f"{lead} priced.", rest.strip())
        yield self._verdict()

    def _verdict(self) -> Advice:
        if self._shock:
            rest = f"They are at {self._shock}. Add 0 to each list in [shock] to compare them."
            return Advice("These values are shocked, so none is compared with the desk's.", rest)
        if not (compared := int(self._compared.sum())):
            rest = "No priced trade has a pv, the desk's own value of the position."
            return Advice("Nothing was compared.", rest)
        limit = f"{self._threshold:g} bp"
        others = int(self._priced.sum()) - compared
        rest = f" {wording.counted(others, 'priced trade')} had no pv to compare." if others else ""
        if not self._flagged.size:
            largest = abs(self._of["difference_bp"][self._compared]).max()
            lead = f"The desk's value is within {limit} of ours for "
            lead += wording.out_of(compared, compared, "trade") + " compared."
            return Advice(lead, f"The largest difference is {largest:.2f} bp.{rest}")
        row, many = self._flagged[0], wording.out_of(self._flagged.size, compared, "trade")
        pv, value = (self._money(self._of[name][row]) for name in ("pv", "value"))
        worst = f"{self._labels[row]}, at {pv} {self._currencies[row]}".strip()
        return Advice(
            f"The desk's value is off by more than {limit} for {many} compared.",
            f"The worst is {worst} against our {value}.{rest}",
        )

    def totals(self) -> Table:
        lost, rows = Counter(row.get("currency", "") for row in self._skipped), []
        for currency in dict.fromkeys([*self._currencies, *filter(None, lost)]):
            own = self._currencies == currency
            priced, compared = own & self._priced, own & self._compared
            gaps = {
                "without a value": int((own & ~priced).sum()),
                "not read": lost[currency],
                "not read, of unknown currency": lost[""] if currency else 0,
            }
            part = f"of {compared.sum():,} only" if 0 < compared.sum() < priced.sum() else ""
            value, pv, difference = (
                self._money(self._of[name][marks].sum()) if marks.any() else ""
                for name, marks in (("value", priced), ("pv", compared), ("difference", compared))
            )
            rows.append(
                [
                    Entry(currency or _NO_CURRENCY),
                    Entry(f"{priced.sum():,}"),
                    Entry(value),
                    Entry(f"± {self._of['value_error'][priced].sum():.1e}" if value else ""),
                    Entry(pv, part),
                    Entry(difference, part),
                    Entry(", ".join(f"{n:,} {why}" for why, n in gaps.items() if n) or "none"),
                ]
            )
        header = ["trades", "our value", "uncertainty", "desk's pv", "pv − value"]
        note = "A value is side × quantity × our price. Currencies are never added together."
        if not positions.sources(self._ds, "quantity"):
            note += " The book gives no quantity, so each trade is one unit."
        return Table("Totals", note, ["currency", *header, "left out"], rows, numbers=header)

    def _values(self, title: str, note: str, rows: Array) -> Table:
        if rows.size > _MOST_ROWS:
            note += f" These are the first {_MOST_ROWS:,} of {rows.size:,}; sweep export has all."
        rows, of = rows[:_MOST_ROWS], self._of
        prices = zip(self._cases.references[rows], self._cases.absolute[rows], strict=True)
        columns = {
            "trade": [self._labels[row] for row in rows],
            "currency": self._currencies[rows].tolist(),
            "position": [f"{n:z,.10g}" if n == n else "" for n in self._held[rows]],
            "our price": [wording.measured(p, e) if p == p else "" for p, e in prices],
            "our value": [self._money(value) or "none" for value in of["value"][rows]],
            "desk's pv": list(map(self._money, of["pv"][rows])),
            "pv − value": [self._money(of["difference"][r]) * int(self._compared[r]) for r in rows],
            "bp": [f"{of['difference_bp'][r]:z,.2f}" * int(self._compared[r]) for r in rows],
        }
        for greek in filter(of.__contains__, ("delta", "gamma")):
            columns[greek] = [f"{n:z,.6g}" if n == n else "" for n in of[greek][rows]]
        columns = {name: texts for name, texts in columns.items() if any(texts)}
        numbers = [name for name in columns if name not in ("trade", "currency")]
        found = wording.entries(zip(*columns.values(), strict=True))
        return Table(title, note, list(columns), found, numbers=numbers)

    def disagreements(self) -> Table:
        note = (
            "The worst first. A basis point (bp) is 0.01% of the quantity times the spot, or of "
            "the quantity alone for a trade that pays 1, such as a touch or a digital."
        )
        return self._values(f"Off by more than {self._threshold:g} bp", note, self._flagged)

    def left_out(self) -> Table:
        rows = [[row["label"], row["place"], row["cause"]] for row in self._skipped]
        for row in np.flatnonzero(~self._priced):
            cause = "It has no price: that is pending, or failed. See Crashes, below."
            if np.isnan(self._held[row]):
                cause = "Its quantity or side is empty."
            rows.append([self._labels[row], "", cause])
        note = "No total includes these."
        if len(rows) > _MOST_ROWS:
            note += f" These are the first {_MOST_ROWS:,} of {len(rows):,}; sweep export has all."
        found = wording.entries(map(wording.shortened, row) for row in rows[:_MOST_ROWS])
        return Table("Left out", note, ["trade", "where", "why"], found)

    def _listed(self) -> Array:
        """Every trade. If there is no room for all, those that disagree come first."""
        rows = np.arange(len(self._labels))
        if rows.size <= _MOST_ROWS:
            return rows
        return np.concatenate([self._flagged, np.setdiff1d(rows, self._flagged)])

    def values(self) -> Table:
        note = "The position is side × quantity, and our price is for one unit."
        return self._values("Values", note, self._listed())

    def terms(self) -> Table:
        ds, rows = self._ds, self._listed()[:_MOST_ROWS]
        names = [name for name in (*coordinates.TERMS, "N") if name in ds.coords]
        time = _calendar(ds)
        texts = {name: self._cases.texts(name, rows, digits=_DIGITS, time=time) for name in names}
        texts["maturity"] = list(map(time, self._cases.column(ds["maturity"].variable, rows)))
        parameters = {
            name: self._cases.texts(name, rows, digits=_DIGITS)
            for name in coordinates.having(ds, coordinates.PARAMETER)
        }
        found = []
        for at, (row, model) in enumerate(zip(rows, self._cases.texts("model", rows), strict=True)):
            own = {name.removeprefix(f"{model}_"): each[at] for name, each in parameters.items()}
            fields = ", ".join(f"{name} {value}" for name, value in own.items() if value)
            terms = _terms({name: each[at] for name, each in texts.items()})
            found.append([Entry(self._labels[row]), *terms, Entry(model, fields)])
        note = (
            "A time that is no date is in years from today. {a: 90, b: 80} is 90 up to and "
            "including the time a, and 80 after it. Rates that change so are forward rates."
        )
        header = ["trade", "contract", "barriers", "monitored", "market", "model"]
        return Table("Terms as we read them", note, header, found)

    def uncertainty(self) -> Table:
        rows = np.flatnonzero(~np.isnan(self._doubt))
        rows = rows[np.argsort(-self._doubt[rows], kind="stable")]
        short = self._cases.short()
        note = (
            "Each price comes with a cautious estimate of its numerical error. That says nothing "
            "of whether the model and the market data are right."
        )
        if rows.size:
            note += f" The largest estimate is {self._doubt[rows[0]]:.1e} bp."
        gap = abs(abs(self._of["difference_bp"]) - self._threshold)
        if close := [self._labels[r] for r in np.flatnonzero(self._compared & (gap < self._doubt))]:
            note += f" It could move {wording.listing(close)} across the threshold."
        rows = rows[: max(_LEAST_CERTAIN, min(short.size, _MOST_ROWS))]
        rows = np.array(list(dict.fromkeys([*short[:_MOST_ROWS], *rows])), int)
        note += " These are the least certain trades."
        engines = [""] * rows.size
        if "reference_method" in self._ds:
            engines = self._cases.texts("reference_method", rows)
        found = [
            [
                self._labels[row],
                f"± {self._cases.absolute[row]:.1e}",
                f"± {self._of['value_error'][row]:.1e}" if self._priced[row] else "",
                f"{self._doubt[row]:.1e}",
                "fell short" if fell else "reached",
                engine,
            ]
            for row, fell, engine in zip(rows, np.isin(rows, short), engines, strict=True)
        ]
        header = ["trade", "of the price", "of the value", "bp", "accuracy asked", "engine"]
        return Table("", note, header, wording.entries(found), numbers=header[1:4])

    def ladders(self) -> Iterator[tuple[Table, list[figures.Image]]]:
        """For each shock: the book's values, and pictures of them and of its largest trades."""
        for dim in selection.shock_dims(self._shocked):
            ds, others = _least_shocked(self._shocked, but=dim)
            value = positions.trades(ds)["value"].transpose("process", dim).reset_coords(drop=True)
            # A total of different trades at each shock would show a jump that is not there.
            whole = value.notnull().all(dim).values
            books, largest = {}, []
            for currency in dict.fromkeys(self._currencies[whole]):
                rows = np.flatnonzero(whole & (self._currencies == currency))
                books[currency or "the book"] = value[rows].sum("process")
                largest.append(rows[np.argsort(-abs(self._of["value"][rows]), kind="stable")])
            note = f"The other shocks are at {others}. " if others else ""
            if missing := int((~whole).sum()) + len(self._skipped):
                note += f"These totals leave out {wording.counted(missing, 'trade')}, "
                unpriced = [self._labels[row] for row in np.flatnonzero(~whole)]
                names = wording.listing([*unpriced, *(row["label"] for row in self._skipped)], 5)
                note += f"not read or not priced at every shock: {names}."
            columns = [[findings.shock_words(dim, shock) for shock in ds[dim].values]]
            header, today = [dim.replace("_", " ")], np.flatnonzero(ds[dim].values == 0)
            for name, total in books.items():
                header += [f"{name} value", *["change"] * today.size]
                columns.append(list(map(self._money, total.values)))
                columns += [list(map(self._money, total.values - total.values[at])) for at in today]
            rows_ = wording.entries(zip(*columns, strict=True))
            table = Table(header[0].capitalize(), note, header, rows_, numbers=header)
            # Currencies cannot be compared, so each gives its largest in turn.
            ranked = [r for rank in itertools.zip_longest(*largest) for r in rank if r is not None]
            trades = {
                f"{self._labels[row]} {self._currencies[row]}".strip(): value[row]
                for row in ranked[:_MOST_LADDERS]
            }
            less = f", without {wording.counted(missing, 'trade')}" if missing else ""
            drawn = {f"The book under a {header[0]}{less}": books, "Its largest trades": trades}
            yield (
                table,
                [
                    figures.image(findings.ladders(*each, "value"))
                    for each in drawn.items()
                    if each[1]
                ],
            )


def _calendar(ds: xr.Dataset) -> Callable[[float], str]:
    """Words for a time: its date, if every book counted calendar days from one valuation date."""
    counts = {(each.get("date"), each.get("day_count")) for each in positions.readings(ds)}
    today, count = counts.pop() if len(counts) == 1 else (None, None)

    def worded(time: float) -> str:
        days = 365 * time
        if today and count == "act/365" and days < 1e5 and abs(days - round(days)) < 1e-6:
            return str(np.datetime64(today) + np.timedelta64(round(days), "D"))
        return wording.years(time)

    return worded


def _terms(of: dict[str, str]) -> list[Entry]:
    """A trade's contract, barriers, monitoring and market, from the text of each of its terms."""

    def some(separator: str = ", ", **words: str) -> str:
        given = {key: text for key in words if (text := of.get(key, "")) not in ("", "none", "0")}
        return separator.join(words[key].format(text) for key, text in given.items())

    contract = some(" ", payoff="{}", strike="at {}")
    if of["payoff"].startswith("lookback") and not of.get("strike"):
        contract += ", floating"
    barriers = some(lower="lower {}", upper="upper {}")
    effect = some(knock="knock-{}") if barriers else ""
    if rebate := some(rebate="rebate {}"):
        effect += f", {rebate} at {of['rebate_at'] if of['knock'] == 'out' else 'expiry'}"
    if of.get("knocked") == "True":
        effect += ", already hit"
    dates = {"continuous": "continuously", "1": "at expiry"}.get(of["N"], f"on {of['N']} dates")
    market = some(rate="rate {}", dividend="yield {}", cash_dividends="dividends {}")
    return [
        Entry(contract, some(maturity="maturity {}", extremum="extremum so far {}")),
        Entry(barriers or "none", effect.removeprefix(", ")),
        Entry(dates),
        Entry(f"spot {of['spot']}", market),
    ]


def price_ladders(ds: xr.Dataset) -> Iterator[figures.Image]:
    """For a study that is no book: the first few cases' references under each shock."""
    if not selection.shock_dims(ds):
        return
    ds, point = _one_point(ds)
    for dim in selection.shock_dims(ds):
        part, others = _least_shocked(ds, but=dim)
        shown = part["reference"].transpose("process", dim)[:_MOST_LADDERS]
        some = f"the first {_MOST_LADDERS} cases" if ds.sizes["process"] > _MOST_LADDERS else ""
        notes = "; ".join(filter(None, [some, point, others]))
        title = f"Under a {dim.replace('_', ' ')}" + (f" ({notes})" if notes else "")
        curves = {str(curve["process"].item()): curve for curve in shown}
        yield figures.image(findings.ladders(title, curves, errors.quantity(ds)))


def reading_table(reading: dict[str, Any]) -> Table:
    """Which column was read as which term, which are the user's own, and what took a default."""
    rows = [
        [key.replace("_", " "), str(reading[key])]
        for key in ("date", "day_count")
        if reading.get(key)
    ]
    for column in reading.get("read_as", []):
        meanings = column["words"].items()
        words = ", ".join(f"{word} is {means}" for word, means in meanings if word.lower() != means)
        source = "" if column["file"] == reading["file"] else f" in {column['file']}"
        rows.append(
            [column["column"] + source, f"read as {column['key']}" + (words and f": {words}")]
        )
    own = ", ".join(column["column"] for column in reading.get("own", []))
    defaults = ", ".join(f"{key} = {value}" for key, value in reading.get("defaults", {}).items())
    rows.append(["your own columns, which affect no price", own or "none"])
    rows.append(["terms left at their defaults", defaults or "none"])
    note = " ".join(
        [f"It has {wording.counted(reading['rows'], 'row')}.", *reading.get("notes", [])]
    )
    return Table(str(reading["file"]), note, ["what", "how it was taken"], wording.entries(rows))
