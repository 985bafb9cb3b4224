"""The audit of continuous monitoring with terms that change, which only Galerkin prices.

No other engine can judge these, so there are two kinds of case. Under Black-Scholes the barriers
step, the rate is a curve and dividends are paid, and the method of images is the judge. Under every
process the same terms change by one part in 10¹⁴, which makes Galerkin do all the same work, and
the contours judge it by the contract with constant terms.
"""

import argparse
import math
import time
from dataclasses import replace

import numpy as np

from benchmarks.continuous_cases import Asked, asked
from benchmarks.honesty import ratios
from benchmarks.tables import heading, row
from pricers import BarrierOption, Gaussian, Result, Steps
from pricers.galerkin import galerkin
from pricers.request import Request, settle
from pricers.sinh import contours
from tests.support.images import continuous_price

BARELY = 1e-14
IMAGES_ERROR = 1e-11
"""As a share of the case's size."""


def with_terms(case: Asked, change: float, rng: np.random.Generator) -> Asked:
    """Barriers that step or end, a curve and dividends, each `change` times its usual size."""
    option, market, T = case.option, case.market, case.option.maturity
    width, barriers = 0.25 * T**0.4, {}

    def some_time() -> float:
        return T * int(rng.integers(1, 10)) / 10

    for name, side in (("lower", -1), ("upper", 1)):
        if (level := getattr(option, name)) and rng.random() < 0.6:
            later = level * math.exp(side * change * width * rng.uniform(0, 0.5))
            levels = [level, None if change == 1 and rng.random() < 0.3 else later]
            barriers[name] = Steps(
                dict(zip((some_time(), T), rng.permutation(levels), strict=True))
            )
    rates = market.rate + change * rng.uniform(-0.03, 0.03, 2)
    paid = {some_time(): change * market.spot * width * rng.uniform(0.02, 0.2) for _ in range(2)}
    market = replace(market, rate=Steps({some_time(): rates[0], T: rates[1]}), cash_dividends=paid)
    return case._replace(option=replace(option, **barriers), market=market)


@np.errstate(all="ignore")
def trial(seed: int) -> tuple[bool, Result, float, float] | None:
    """Whether images judged, the result, its largest error over the estimates, and its seconds."""
    plain, rng = asked(seed), np.random.default_rng([22, seed])
    if not isinstance(plain.option, BarrierOption):
        return None
    size, by_images = plain.option.size(plain.market), seed % 4 == 0
    if by_images:
        plain = plain._replace(process=Gaussian(rng.uniform(0.1, 0.4)))
    case, start = with_terms(plain, 1.0 if by_images else BARELY, rng), time.process_time()
    request = Request.single(*case[:3], case.greeks)
    result = settle(request, lambda part: galerkin(part, case.accuracy), None).single()
    seconds = time.process_time() - start
    if by_images:
        judge = Result(continuous_price(*case[:2], case.process.sigma), IMAGES_ERROR * size)
    else:
        request = Request.single(*plain[:3], plain.greeks)
        judge = contours(request, max(case.accuracy / 100, 1e-12 * size), 0.2).single()
    return by_images, result, max(ratio for ratio, _ in ratios(result, judge)), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args, trials = parser.parse_args(), []
    seed = args.first
    while len(trials) < args.cases:
        if found := trial(seed):
            trials.append(found)
            if found[2] > 1 or not found[1].converged:
                print(f"seed {seed}: {found[2]:.2g} times the estimates, {found[1]}", flush=True)
        seed += 1
    heading("Judge", "Cases", "Unconverged", "Exceeded", "Median seconds", "Most seconds")
    for name, by_images in (("Images", True), ("Contours", False)):
        _, results, worst, seconds = zip(*(t for t in trials if t[0] == by_images), strict=True)
        short, exceeded = sum(not r.converged for r in results), sum(w > 1 for w in worst)
        row(name, len(results), short, exceeded, f"{np.median(seconds):.2f}", f"{max(seconds):.1f}")
    raise SystemExit(any(t[2] > 1 for t in trials))


if __name__ == "__main__":
    main()
