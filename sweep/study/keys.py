"""The one declaration of each key of a study. A method's own fields need none."""

import math
from typing import Any, NamedTuple

from pricers.catalogue import DEFAULT_METHODS
from sweep.outcomes import MONEY

REQUIRED: Any = object()
"""The default of a key that every study must give."""


class Key(NamedTuple):
    """A key of a study file, which is a coordinate of the dataset unless its table is ``run``.

    Attributes:
        kind: The type of one value.
        default: Its value where a study leaves it out. None is automatic, or nothing.
        absent: What a store from before the key means, or None if every store has the key.
        help: What ``sweep price`` says of it.
    """

    name: str
    table: str
    kind: type
    long_name: str
    units: str | None = None
    default: Any = REQUIRED
    absent: Any = None
    help: str = ""

    @property
    def role(self) -> str:
        """What kind of coordinate it is."""
        if self.table in ("market", "option") or self.name == "N":
            return "contract"
        return "method" if self.name == "method" else "setting"


# The order is that of the dataset's dimensions.
# fmt: off
_DECLARED = (
    Key("method", "grid", str, "pricing method", default=DEFAULT_METHODS,
        help="FL, FGM, COS, Galerkin, or a method from --load"),
    Key("filter", "grid", str, "spectral filter", default=None,
        help='none, "exp(12)" or "planck(0.5)", with any order or epsilon (default: none)'),
    Key("N", "grid", int, "monitoring dates", "1",
        help="the number of monitoring dates, the last at maturity, or their times: 0.1,0.35,1"),
    Key("M", "grid", int, "grid points", "1",
        help="the number of grid points, terms or unknowns"),
    Key("tol", "grid", float, "tolerance of the fixed-point iteration", "1", 1e-10,
        help="the tolerance of FGM's fixed-point iteration"),
    Key("spot", "market", float, "spot price", MONEY, help="today's price of the underlying"),
    Key("rate", "market", float, "risk-free rate", "1/year",
        help="the interest rate a year, continuously compounded: 0.05 for 5%"),
    Key("dividend", "market", float, "dividend yield", "1/year", 0.0,
        help="the dividend yield, like the rate (default: 0)"),
    Key("payoff", "option", str, "payoff", help="call, put, digital-call, digital-put or cash"),
    Key("strike", "option", float, "strike", MONEY,
        help="in the units of the spot; cash needs none"),
    Key("maturity", "option", float, "maturity", "year", help="in years"),
    Key("lower", "option", float, "lower barrier", MONEY, None,
        help="the lower barrier (default: none)"),
    Key("upper", "option", float, "upper barrier", MONEY, None,
        help="the upper barrier (default: none)"),
    Key("knock", "option", str, "what touching a barrier does", default="out",
        help="out or in (default: out)"),
    Key("rebate", "option", float, "rebate", MONEY, 0.0, absent=0.0,
        help="paid if the option knocks out, or never knocks in (default: 0)"),
    Key("rebate_at", "option", str, "when a knock-out pays its rebate", default="hit",
        absent="hit", help="hit or expiry (default: hit)"),
    Key("x_max", "grid", float, "half-width of the log-price domain", "1", None,
        help="half the width of the log-price domain (default: automatic)"),
    Key("damping", "grid", float, "damping", "1", None,
        help="the payoff's damping exponent (default: automatic)"),
    Key("repeats", "run", int, "runs of each price, of which the quickest counts", "1", 1),
    Key("timeout", "run", float, "time allowed for one price", "s", 600.0),
    Key("reference_accuracy", "run", float, "accuracy asked of the references", MONEY, 1e-13),
    Key("greeks", "run", bool, "whether delta and gamma are stored", default=False, absent=False),
)
# fmt: on
KEYS = {key.name: key for key in _DECLARED}


def of_table(table: str) -> tuple[str, ...]:
    """The names of a table's keys."""
    return tuple(key.name for key in _DECLARED if key.table == table)


MARKET, OPTION, GRID, RUN = map(of_table, ("market", "option", "grid", "run"))
CONTRACT = MARKET + OPTION
NO_BARRIER = {"lower": 0.0, "upper": math.inf}
ABSENT = {key.name: key.absent for key in _DECLARED if key.absent is not None}
ABSENT_COORDINATES = {name: value for name, value in ABSENT.items() if name not in RUN}
