"""The one declaration of each key of a study and each coordinate of a dataset, with its role.

Nothing here imports `pricers`, so the analyses can use it on a dataset alone.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep.outcomes import ERRORS, MONEY, OUTPUTS

if TYPE_CHECKING:
    import xarray as xr

# The values of a coordinate's attribute ``role``.
PROCESS = "process"  # names a process or its model
PARAMETER = "parameter"  # a parameter of a process
CONTRACT = "contract"  # a term of the option or the market
SHOCK = "shock"  # a change that is made to every case
METHOD = "method"  # names a method
SETTING = "setting"  # a field of a method
FIELD = "filter"  # a field of a filter
ALIAS = "alias"  # a shorter name for a field of a filter
COLUMN = "column"  # the user's own data

REQUIRED: Any = object()
"""The default of a key that every study must give."""


class Key(NamedTuple):
    """A key of a study file, which is a coordinate of the dataset unless its table is ``run``.

    A method's own fields need no declaration.

    Attributes:
        kind: The type of one value.
        default: Its value where a study leaves it out. None is automatic, or nothing.
        absent: What a store that lacks the key means, or None if every store has it.
        help: What ``sweep price`` says of it.
        optional: Whether a dataset has it only if its study uses it.
        steps: Whether it may change in time.
    """

    name: str
    table: str
    kind: type
    long_name: str
    units: str | None = None
    default: Any = REQUIRED
    absent: Any = None
    help: str = ""
    optional: bool = False
    steps: bool = False

    @property
    def role(self) -> str:
        if self.table in ("market", "option") or self.name == "N":
            return CONTRACT
        return METHOD if self.name == "method" else SETTING


class Derived(NamedTuple):
    """A coordinate that is no key of a study."""

    role: str
    long_name: str
    units: str | None = None


# The order is that of the dataset's dimensions.
# fmt: off
_DECLARED = (
    Key("method", "grid", str, "pricing method", default=None,
        help="the name of a built-in method, such as FL, or of one from --load"),
    Key("filter", "grid", str, "spectral filter", default=None,
        help='none, "exp(12)" or "planck(0.5)", with any order or epsilon (default: none)'),
    Key("N", "grid", int, "monitoring dates", "1",
        help="the number of monitoring dates, the last at maturity; their times, as in "
        "0.1,0.35,1; or continuous"),
    Key("M", "grid", int, "grid points", "1",
        help="the number of grid points, terms or unknowns"),
    Key("tol", "grid", float, "tolerance of the fixed-point iteration", "1", 1e-10,
        help="the tolerance of FGM's fixed-point iteration"),
    Key("spot", "market", float, "spot price", MONEY, help="today's price of the underlying"),
    Key("rate", "market", float, "risk-free rate", "1/year", steps=True,
        help="the interest rate a year, continuously compounded: 0.05 for 5%; or forward rates "
        'up to each time, as in "{0.25: 0.01, 1: 0.05}"'),
    Key("dividend", "market", float, "dividend yield", "1/year", 0.0, steps=True,
        help="the dividend yield, like the rate (default: 0)"),
    Key("cash_dividends", "market", str, "cash dividends by time", default="", absent="",
        optional=True, help='the amount paid at each time, as in "{0.375: 2, 0.75: 2.1}"'),
    Key("payoff", "option", str, "payoff",
        help="call, put, digital-call, digital-put, cash, lookback-call or lookback-put"),
    Key("strike", "option", float, "strike", MONEY,
        help="in the units of the spot; cash and a floating lookback have none"),
    Key("maturity", "option", float, "maturity", "year", help="in years"),
    Key("lower", "option", float, "lower barrier", MONEY, 0.0, steps=True,
        help='the lower barrier, or its level up to each time, as in "{0.5: 90, 1: none}" '
        "(default: none)"),
    Key("upper", "option", float, "upper barrier", MONEY, math.inf, steps=True,
        help="the upper barrier, like the lower (default: none)"),
    Key("knock", "option", str, "what touching a barrier does", default="out",
        help="out or in (default: out)"),
    Key("rebate", "option", float, "rebate", MONEY, 0.0, absent=0.0,
        help="paid if the option knocks out, or never knocks in (default: 0)"),
    Key("rebate_at", "option", str, "when a knock-out pays its rebate", default="hit",
        absent="hit", help="hit or expiry (default: hit)"),
    Key("knocked", "option", bool, "whether a barrier was hit before today", default=False,
        absent=False, optional=True, help="a barrier was hit before today"),
    Key("extremum", "option", float, "a lookback's maximum or minimum so far", MONEY, None,
        optional=True, help="a lookback's maximum or minimum so far (default: the spot)"),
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

MARKET, OPTION, GRID, RUN = (
    tuple(key.name for key in _DECLARED if key.table == table)
    for table in ("market", "option", "grid", "run")
)
TERMS = MARKET + OPTION
NO_BARRIER: dict[str, float] = {name: KEYS[name].default for name in ("lower", "upper")}

STEPPED = {key.name: f"{key.name}_steps" for key in _DECLARED if key.steps}
"""For each key that may change in time, the coordinate that has its steps as text."""

ABSENT = {key.name: key.absent for key in _DECLARED if key.absent is not None}
ABSENT_COORDINATES = {k: v for k, v in ABSENT.items() if k not in RUN and not KEYS[k].optional}
"""The coordinates that every dataset is shown with, though an older store lacks them."""

OPTIONAL = {key.name: ABSENT.get(key.name, math.nan) for key in _DECLARED if key.optional}
"""The coordinates that a dataset has only if its study uses them, and what their absence means."""
OPTIONAL |= dict.fromkeys(STEPPED.values(), "")

DERIVED = {
    "process": Derived(PROCESS, "Lévy process"),
    "model": Derived(PROCESS, "model of the process"),
    "pricer": Derived(METHOD, "pricing method"),
    "label": Derived(METHOD, "method and kind of filter"),
    "order": Derived(ALIAS, "order of the exponential filter", "1"),
    "epsilon": Derived(ALIAS, "width of the Planck taper", "1"),
    "schedule": Derived(CONTRACT, "schedule of monitoring dates"),
    "times": Derived(CONTRACT, "times of the monitoring dates, where they are uneven"),
    "generation": Derived(COLUMN, "generation of the search", "1"),
    **{
        steps: Derived(CONTRACT, f"{KEYS[key].long_name} up to each time, where it steps")
        for key, steps in STEPPED.items()
    },
}

ABSOLUTE_SHOCKS = ("rate", "dividend")
"""The keys to which a shock is added. The spot and parameters are multiplied by 1 + shock."""

VARIABLES = frozenset(
    {"status", "message", "log", "reference_status", "reference_message"}
    | {output.name for output in OUTPUTS}
    | {error.name for error in ERRORS}
)

# The variables and dimensions of what the accessor and `compare` return.
_OF_ANALYSES = frozenset(
    [
        *("accuracy", "case", "cases", "count", "parameter", "points", "power", "precision"),
        *("quantile", "rank", "recall", "resolved", "rule", "scheme", "score", "share", "sweep"),
        *("error_ratio", "price_change", "time_ratio"),
    ]
)

OF_DATASETS = frozenset({*KEYS, *DERIVED, "dates"}) | VARIABLES
RESERVED = OF_DATASETS | _OF_ANALYSES
"""The names that a dataset or its analyses use, which nothing of a user's may take."""

_PAYING_ONE = ["digital-call", "digital-put", "cash"]


def shock_dimension(name: str) -> str:
    """The dimension of the shocks to a key of the market, or to a parameter of the processes."""
    return f"{name}_shock"


def described(name: str, long_name: str | None = None, units: str | None = None) -> dict[str, Any]:
    """The CF attributes of a name: those given, or else those that it was declared with."""
    if long_name is None and (declared := KEYS.get(name) or DERIVED.get(name)):
        long_name, units = declared.long_name, declared.units
    return {"long_name": long_name or name} | ({"units": units} if units else {})


def usual_role(name: str, dims: Collection[Any], models: Iterable[str] = ()) -> str:
    """The role of a coordinate that states none, as in a format 1 store of these `models`."""
    if declared := KEYS.get(name) or DERIVED.get(name):
        return declared.role
    if name.startswith(tuple(f"{model}_" for model in models)):
        return PARAMETER
    return FIELD if tuple(dims) == ("filter",) else COLUMN


def role(ds: "xr.Dataset | xr.DataArray", name: str) -> str:
    """What kind of thing a coordinate is."""
    found = ds.coords.variables[name]
    if "role" in found.attrs:
        return str(found.attrs["role"])
    models = set(ds.coords["model"].values.ravel().tolist()) if "model" in ds.coords else ()
    return usual_role(name, found.dims, models)


def having(ds: "xr.Dataset | xr.DataArray", *roles: str) -> list[str]:
    """The coordinates with one of these roles."""
    return [str(name) for name in ds.coords if role(ds, str(name)) in roles]


def owners(attrs: Mapping[Any, Any]) -> list[str]:
    """The methods that have a setting, from its attributes. A second version is ``Mine (2)``."""
    return re.findall(r"\S+(?: \(\d+\))*", str(attrs.get("methods", "")))


def size(ds: "xr.Dataset") -> "xr.DataArray":
    """What a case's errors are relative to: its spot after any shock, or 1 if it pays 1."""
    spot, shock = ds["spot"], shock_dimension("spot")
    if shock in ds.coords and role(ds, shock) == SHOCK:
        spot = spot * (1 + ds[shock])
    return spot.where(~ds["payoff"].isin(_PAYING_ONE), 1.0).drop_attrs(deep=False).rename("size")
