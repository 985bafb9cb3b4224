"""A made-up dataset of each kind that analysis, plots, the report and the export must take."""

from dataclasses import dataclass, replace

import numpy as np

import sweep
from pricers import NIG, Filter, Gaussian, LookbackOption, Market, Method, Steps
from support.published import paper_option
from support.synthetic import dataset, gaussians, with_greeks
from sweep.outcomes import Status

MARKUP = '=1+1"><script>alert(1)</script>{{ 7*7 }}$x^{$'


@dataclass(frozen=True)
class Wide(Method):
    M: int
    width: float = 10.0

    def price(self, option, market, process):
        return 0.5


@dataclass(frozen=True)
class Gridless(Method):
    def price(self, option, market, process):
        return 0.5


@dataclass(frozen=True)
class Tapered(Filter):
    """Its fields are named like Exponential's, and like a result of `convergence`."""

    name = "tapered"
    letter = "T"

    order: float
    power: float

    def __call__(self, eta):
        return (1 - np.abs(eta) ** self.order) ** self.power


def _falling(ds):
    """Errors that fall with M, and are large for the first half of the processes."""
    early = ds["process"].copy(data=np.arange(ds.sizes["process"]) < ds.sizes["process"] / 2)
    return (1e-9 + 1e-4 * early) * (64 / ds["M"]) ** 2


def _made(**axes):
    return dataset(_falling, **{"M": [64, 128], "filter": ["none", "exp(8)"]} | axes)


def _methods():
    filters = ["none", Tapered(2, 1), Tapered(2, 2), Tapered(4, 1)]
    return _made(
        method=["FGM", Wide, Gridless], filter=filters, vary={"width": [8, 10]}, tol=[1e-8, 1e-6]
    )


def _schedules():
    ds = _made(method=["FL", "FGM"], schedules={"monthly": 12, MARKUP: [0.1, 0.35, 1.0]})
    refused = (ds["method"] == "FGM") & (ds["N"] == 3)
    return ds.assign(status=ds["status"].where(~refused, Status.NOT_SUPPORTED))


def _cases():
    cases = {}
    for at in range(40):
        spot = 10.0 ** (at % 3)
        option = replace(paper_option(4 + at), strike=spot, lower=0.8 * spot, upper=None)
        process = NIG(10 + at, -2, 0.5) if at % 4 else Gaussian(0.1 + at / 100)
        cases[f"{MARKUP} {at}"] = (option, Market(spot, 0.05, 0.02), process)
    desks = ("process", [MARKUP, "Rates"] * 20, {"role": "column"})
    return _made(cases=cases).assign_coords(desk=desks)


def _combined():
    first = _made(method="FL", M=[64, 256], N=4, tol=1e-8)
    second = _made(
        method=Wide, processes={"n": NIG(15, -5, 0.5)}, M=[128, 512], N=52, filter="exp(4)"
    )
    return sweep.combine([first, second])


def _format_1():
    """As xarray itself opens one: no roles, no `pricer`, and text of variable width."""
    ds = _made(method=["FL", "FGM"], filter=["none", "exp(8)", "exp(12)"], tol=[1e-8, 1e-6])
    ds = ds.drop_vars(["pricer", "exp_order", "planck_epsilon", "rebate", "rebate_at"])
    text = {
        name: v.astype(np.dtypes.StringDType())
        for name, v in ds.coords.items()
        if v.dtype.kind == "U"
    }
    return ds.assign_coords({name: v.variable for name, v in text.items()}).drop_attrs()


def _search():
    ds = _made(processes=gaussians(6)).assign_coords(generation=("process", [0, 0, 1, 1, 2, 2]))
    drawn = ds["generation"].variable < 2
    ds = ds.assign_coords(gaussian_sigma=ds["gaussian_sigma"].variable.where(drawn))
    return ds.assign(status=ds["status"].where(drawn, Status.PENDING))


def _terms():
    """Steps, continuous monitoring and a shock as axes."""
    lower = [0.8, Steps({0.5: 0.9, 1: None})]
    return _made(N=[12, "continuous"], vary={"lower": lower}, shocks={"spot": [-0.1, 0, 0.1]})


def _term_sheets():
    """Cases that each have their own steps, dividends or lookback, and one very long schedule."""
    cases = {}
    for at in range(36):
        dates = [12, "continuous", 52][at % 3] if at else np.linspace(0, 1, 2521)[1:] ** 1.1
        option = replace(paper_option(4), dates=dates, lower=0.7 + at / 200, knocked=at == 5)
        if at % 2:
            option = replace(option, upper=Steps({0.5: 1.2 + at / 100, 1: None}))
        elif at % 4:
            option = LookbackOption("put", None, 1.0, dates, extremum=1.1)
        rate = Steps({0.25: 0.01, 1: 0.05}) if at < 18 else 0.05
        market = Market(1, rate, cash_dividends={0.4: 0.01} if at % 5 else {})
        cases[f"t{at}"] = (option, market, Gaussian(0.2))
    return _made(cases=cases)


KINDS = {
    "terms": _terms,
    "term sheets": _term_sheets,
    "methods": _methods,
    "schedules": _schedules,
    "cases": _cases,
    "combined": _combined,
    "format 1": _format_1,
    "search": _search,
    "one cell": lambda: (
        _schedules().isel({"method": 0, "filter": 1, "M": 0, "schedule": 1}).squeeze()
    ),
    "one case": lambda: _cases().isel(process=7),
    "gamma": lambda: with_greeks(_made(), gamma=1e-2).sweep.of("gamma").sweep.relative_to("price"),
}
