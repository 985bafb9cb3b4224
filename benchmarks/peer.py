"""`price(accuracy=)` beside `fourier-option-pricer` and QuantLib, at equal accuracy.

A peer gets the cheapest grid on which it is within that accuracy, found by a search that is not
timed and that knows the answer. Our time includes finding our own grid, and an error estimate.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import QuantLib as ql
from foureng import ForwardSpec, KouParams
from foureng.pricers.hilbert_exotics import hilbert_barrier_price, hilbert_lookback_price

from benchmarks.speed import MARKET, PROCESSES, SINGLE
from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers import BarrierOption, Gaussian, LookbackOption, Market, price
from pricers.contracts import Option
from pricers.runtime import fft_library

ACCURACY, KOU = 1e-10, PROCESSES["Kou"]
# QuantLib's finite differences are of low order, so they are met at this accuracy.
GRID_ACCURACY = 1e-6
SIGMA, TODAY, YEAR = 0.2, ql.Date(1, 1, 2025), 360


def fourier_peer(option: Option) -> Callable[..., float]:
    forward = ForwardSpec(MARKET.spot, MARKET.rate, MARKET.dividend, option.maturity)
    model = "kou", forward, KouParams(**KOU.parameters)
    terms = {"maturity": option.maturity, "n_monitor": option.count}
    if isinstance(option, LookbackOption):
        return partial(hilbert_lookback_price, *model, **terms)
    barrier = {"strike": option.strike, "barrier": option.lower, "barrier_type": "down_out"}
    return partial(hilbert_barrier_price, *model, **terms, **barrier)


def cheapest_grid(peer: Callable[..., float], exact: float) -> dict[str, float]:
    """The fewest points, among 2^k and 3·2^k, at which some step reaches the accuracy."""
    for size in sorted(m << k for k in range(7, 17) for m in (2, 3)):
        errors = {h: abs(peer(h=h, N=size) - exact) for h in np.geomspace(3, 0.1, 10)}
        near = min(errors, key=errors.get)
        if errors[near] < 1000 * ACCURACY:
            errors |= {h: abs(peer(h=h, N=size) - exact) for h in near * np.geomspace(0.7, 1.4, 9)}
        h = min(errors, key=errors.get)
        if errors[h] <= ACCURACY:
            return {"h": h, "N": size}
    raise RuntimeError("the peer does not reach the accuracy on any grid tried")


def quantlib(option: Option, market: Market, points: int = 0) -> float:
    """A continuous down-and-out call or floating put: in closed form, or on so many points."""
    ql.Settings.instance().evaluationDate = TODAY
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, ql.Actual360()))
        for each in (market.rate, market.dividend)
    )
    flat = ql.BlackConstantVol(TODAY, ql.NullCalendar(), SIGMA, ql.Actual360())
    spot, volatility = (
        ql.QuoteHandle(ql.SimpleQuote(market.spot)),
        ql.BlackVolTermStructureHandle(flat),
    )
    process = ql.BlackScholesMertonProcess(spot, dividend, rate, volatility)
    exercise = ql.EuropeanExercise(TODAY + round(YEAR * option.maturity))
    if isinstance(option, LookbackOption):
        payoff = ql.FloatingTypePayoff(ql.Option.Put)
        theirs = ql.ContinuousFloatingLookbackOption(market.spot, payoff, exercise)
        theirs.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(process))
        return theirs.NPV()
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, option.strike)
    theirs = ql.BarrierOption(ql.Barrier.DownOut, option.lower, 0.0, payoff, exercise)
    engine = ql.AnalyticBarrierEngine(process)
    if points:
        days = [TODAY + round(YEAR * t) for t in market.cash_dividends]
        paid = ql.DividendVector(days, list(market.cash_dividends.values()))
        engine = ql.FdBlackScholesBarrierEngine(process, paid, points, points)
    theirs.setPricingEngine(engine)
    return theirs.NPV()


def compare(
    name: str, ours: Callable, accuracy: float, peer: Callable, exact: float, how: str
) -> None:
    own, theirs = side_by_side(partial(ours, accuracy=accuracy), peer, seconds=1.5)
    errors = (f"{abs(value - exact):.0e}" for value in (ours(accuracy=accuracy).value, peer()))
    row(name, how, f"{accuracy:.0e}", *errors, own * 1e3, f"{theirs / own:.2g}")


def main() -> None:
    print(fft_library())
    heading(
        "Contract", "Peer", "Accuracy", "Our error", "Theirs", "Ours, ms", "Their time over ours"
    )
    lookback = LookbackOption("put", None, 1.0, 252)
    for kind, option in (("Down-and-out call", SINGLE), ("Floating put", lookback)):
        ours, peer = partial(price, option, MARKET, KOU), fourier_peer(option)
        exact = ours(accuracy=1e-13).value
        grid = cheapest_grid(peer, exact)
        how = f"fourier-option-pricer, M = {grid['N']}"
        compare(f"{kind}, 252 dates, Kou", ours, ACCURACY, partial(peer, **grid), exact, how)
    barrier = BarrierOption("call", 1.1, 1.0, "continuous", lower=0.8)
    for kind, option in (("Down-and-out call", barrier), ("Floating put", lookback)):
        case = replace(option, dates="continuous"), MARKET
        ours, peer = partial(price, *case, Gaussian(SIGMA)), partial(quantlib, *case)
        name = f"{kind}, continuous, Gaussian"
        compare(name, ours, ACCURACY, peer, peer(), "QuantLib, closed form")
    case = barrier, replace(MARKET, cash_dividends={0.5: 0.03})
    ours = partial(price, *case, Gaussian(SIGMA))
    exact, sizes = ours(accuracy=ACCURACY).value, (m << k for k in range(4, 12) for m in (2, 3))
    points = next(n for n in sizes if abs(quantlib(*case, n) - exact) <= GRID_ACCURACY)
    name, how = "That call, with a cash dividend", f"QuantLib, {points}² finite differences"
    compare(name, ours, GRID_ACCURACY, partial(quantlib, *case, points), exact, how)


if __name__ == "__main__":
    main()
