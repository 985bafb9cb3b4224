"""Published and independently computed prices.

`paper_tables.csv` holds the two iteration tables of Phelan, Marazzina, Fusai and Germano, "Hilbert
transform, spectral filters and option pricing". `reference_prices.csv`,
`slow_decay_prices.csv` and `outside_values.json` name a source on each row. `contract_values.json`
holds independently computed prices and Greeks of every payoff, with rebates and uneven dates.
`path_values.json` and `outside_path_values.json` have changing terms, continuous monitoring and
lookbacks, with a source and a tolerance on each row.
"""

import csv
import json
import math
import re
from pathlib import Path
from typing import NamedTuple

import pricers
from pricers import NIG, VG, BarrierOption, Kou, LevyProcess, LookbackOption, Market
from pricers.processes import models

MARKET = Market(spot=1.0, rate=0.05, dividend=0.02)
PROCESSES = {
    "kou": Kou(sigma=0.1, lam=3, p=0.3, eta1=40, eta2=12),
    "nig": NIG(alpha=15, beta=-5, delta=0.5),
    "vg": VG(theta=1 / 9, sigma=math.sqrt(3) / 9, nu=0.25),
}


def paper_option(dates, upper=1.2):
    """The contract behind the paper's tables. Its appendix misprints the barriers."""
    return BarrierOption("call", strike=1.1, maturity=1.0, dates=dates, lower=0.8, upper=upper)


class Reference(NamedTuple):
    option: BarrierOption
    market: Market
    process: LevyProcess
    price: float
    tolerance: float

    def __str__(self):
        o = self.option
        return f"{type(self.process).__name__}-K{o.strike}-L{o.lower}-U{o.upper}-N{o.dates}"


class Known(NamedTuple):
    value: float
    tolerance: float


class Value(NamedTuple):
    option: BarrierOption
    market: Market
    process: LevyProcess
    price: Known
    delta: Known | None
    gamma: Known | None
    source: str

    def __str__(self):
        o = self.option
        dates = f"N{o.count}" if o.even else f"uneven{o.count}"
        name = type(self.process).__name__
        if isinstance(o, LookbackOption):
            return f"{name}-lookback-{o.payoff}-K{o.strike}-N{o.count}"
        return f"{name}-{o.payoff}-{o.knock}-L{o.lower}-U{o.upper}-{dates}-R{o.rebate}"


class PaperRow(NamedTuple):
    process: str
    N: int
    M: int
    tol: float
    iterations: float
    price: float
    error: float

    def __str__(self):
        return f"{self.process}-N{self.N}-M{self.M}-tol{self.tol}"


def _rows(name):
    with Path(__file__).with_name(name).open(newline="") as file:
        return list(csv.DictReader(file))


def _process(text):
    model = models()[text.split("(")[0].lower()]
    return model(**{k: float(v) for k, v in re.findall(r"(\w+)=([-.\de]+)", text)})


def _values(name):
    return [
        Value(
            BarrierOption(**row["option"]),
            Market(**row["market"]),
            _process(row["process"]),
            *(Known(*row[key]) if key in row else None for key in ("price", "delta", "gamma")),
            row.get("source", ""),
        )
        for row in json.loads(Path(__file__).with_name(name).read_text())
    ]


def _path_values(name):
    """Rows whose inputs are written as Python."""
    return [
        (
            row["group"],
            Value(
                *(eval(row[key], vars(pricers).copy()) for key in ("option", "market", "process")),
                Known(*row["price"]),
                None,
                None,
                row["source"],
            ),
        )
        for row in json.loads(Path(__file__).with_name(name).read_text())
    ]


def _reference(row):
    process = _process(row["process"])
    x = {
        k: float(v) if v else None
        for k, v in row.items()
        if k not in ("process", "payoff", "source")
    }
    option = BarrierOption(
        row["payoff"], x["strike"], x["maturity"], x["N"], x["lower"], x["upper"]
    )
    market = Market(x["spot"], x["rate"], x["dividend"])
    return Reference(option, market, process, x["price"], x["tolerance"])


REFERENCES = [_reference(row) for row in _rows("reference_prices.csv")]
SLOW_DECAY = [_reference(row) for row in _rows("slow_decay_prices.csv")]
CONTRACT_VALUES = _values("contract_values.json")
OUTSIDE_VALUES = _values("outside_values.json")
_PATH_VALUES = _path_values("path_values.json") + _path_values("outside_path_values.json")
TERMS, CONTINUOUS, LOOKBACKS = (
    [row for group, row in _PATH_VALUES if group == name]
    for name in ("terms", "continuous", "lookback")
)
PAPER_ROWS = [
    PaperRow(*(kind(row[name]) for name, kind in PaperRow.__annotations__.items()))
    for row in _rows("paper_tables.csv")
]


def exact(process, dates, upper=1.2):
    """The reference price of the paper's contract."""
    wanted = (paper_option(dates, upper), PROCESSES[process])
    return next(r.price for r in REFERENCES if (r.option, r.process) == wanted)
