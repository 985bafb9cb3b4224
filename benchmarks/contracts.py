"""What ladders, Greeks, rebates, a calendar and whole laws cost beside one price; and COS."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers import COS, FGM, FL, Exponential, Extrema, Galerkin, price, price_ladder
from pricers.runtime import fft_library
from tests.support.published import MARKET, PROCESSES, exact, paper_option

OPTION, NIG = paper_option(252), PROCESSES["nig"]
WEEKDAYS = np.array([day for day in range(1, 366) if day % 7 not in (5, 6)][:252])
ROUTES = {
    "`accuracy=1e-10`": {"accuracy": 1e-10},
    "`FL(4096)`": {"method": FL(4096)},
    "`FGM(4096, Exponential(12))`": {"method": FGM(4096, Exponential(12))},
    "`COS(4096)`": {"method": COS(4096)},
    "`Galerkin(256)`": {"method": Galerkin(256)},
}


def extras() -> None:
    """Times over that of one price of the paper's NIG call with 252 dates."""
    heading("Priced with", "101 strikes", "101 spots", "Greeks", "Rebate on the hit", "Weekdays")
    ladder = partial(price_ladder, OPTION, MARKET, NIG)
    for name, how in ROUTES.items():
        jobs = [
            partial(price, OPTION, MARKET, NIG, **how),
            partial(ladder, strikes=np.linspace(0.85, 1.15, 101), **how),
            partial(ladder, spots=np.linspace(0.85, 1.15, 101), **how),
            partial(price, OPTION, MARKET, NIG, greeks=True, **how),
            partial(price, replace(OPTION, rebate=0.02), MARKET, NIG, **how),
        ]
        if "FGM" not in name:
            calendar = replace(OPTION, dates=WEEKDAYS / WEEKDAYS[-1])
            jobs.append(partial(price, calendar, MARKET, NIG, **how))
        plain, *others = side_by_side(*jobs, seconds=1.5)
        row(name, *(other / plain for other in others), *["–"] * ("FGM" in name))


def laws() -> None:
    """The time for a hundred levels or a whole curve, over that for the last one alone."""
    heading("`Extrema`", "Dates", "Maximum", "Minimum", "End, in a corridor", "Survival")
    above, below = np.linspace(1.01, 1.5, 100), np.linspace(0.99, 0.7, 100)
    for name, dates in product(PROCESSES, (252, "continuous")):
        law = Extrema(MARKET, PROCESSES[name], 1.0, dates, accuracy=1e-9)
        questions = (
            (law.maximum_below, above),
            (law.minimum_above, below),
            (partial(law.ends_below, lower=0.8, upper=1.2), np.linspace(0.85, 1.15, 100)),
            (partial(law.survival, lower=0.8), np.arange(1, 253) / 252),
        )
        pairs = (side_by_side(partial(f, x), partial(f, x[-1]), seconds=0.3) for f, x in questions)
        row(name, dates, *(many / one for many, one in pairs))


def cos_beside_fl() -> None:
    """The least M, a power of 2, that prices the paper's call with 52 dates to 1e-11."""
    heading("Process", "Barriers", "FL's M", "COS's M", "COS's time over FL's")
    for name in ("kou", "nig"):
        for barriers, upper in ((2, 1.2), (1, None)):
            case = paper_option(52, upper), MARKET, PROCESSES[name]
            known = exact(name, 52) if upper else price(*case, accuracy=1e-13).value
            methods = [
                next(
                    method
                    for method in (kind(2**n) for n in range(5, 17))
                    if abs(price(*case, method).value - known) < 1e-11
                )
                for kind in (FL, COS)
            ]
            fl, cos = side_by_side(*(partial(price, *case, m) for m in methods), seconds=0.5)
            row(name, barriers, *(method.M for method in methods), cos / fl)


if __name__ == "__main__":
    print(fft_library())
    extras()
    laws()
    cos_beside_fl()
