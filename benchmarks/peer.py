"""`price(accuracy=1e-10)` beside the FL pricer of the package `fourier-option-pricer`.

The contract is the paper's down-and-out call. The peer gets the cheapest grid on which it is within
1e-10, found by a search that is not timed and that knows the answer.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from foureng import ForwardSpec, KouParams, NigParams
from foureng.pricers.hilbert_exotics import hilbert_barrier_price

from benchmarks.speed import MARKET, PROCESSES, SINGLE
from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers import NIG, LevyProcess, price
from pricers.runtime import fft_library

ACCURACY = 1e-10


def peer_pricer(process: LevyProcess, dates: int) -> Callable[..., float]:
    if isinstance(process, NIG):
        # The peer describes NIG as a Brownian motion on an inverse Gaussian clock.
        gamma = math.sqrt(process.alpha**2 - process.beta**2)
        variance = process.delta / gamma
        params = NigParams(
            math.sqrt(variance), 1 / (process.delta * gamma), process.beta * variance
        )
    else:
        params = KouParams(**process.parameters)
    return partial(
        hilbert_barrier_price,
        type(process).__name__.lower(),
        ForwardSpec(MARKET.spot, MARKET.rate, MARKET.dividend, SINGLE.maturity),
        params,
        strike=SINGLE.strike,
        barrier=SINGLE.lower,
        maturity=SINGLE.maturity,
        barrier_type="down_out",
        n_monitor=dates,
    )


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


def main() -> None:
    print(fft_library())
    tuned_columns = "Peer's cheapest M", "Speed-up"
    default_columns = "Speed-up on its defaults", "Their error"
    heading("Process", "N", "Ours, ms", "Our error", *tuned_columns, *default_columns)
    for name, process in PROCESSES.items():
        for dates in (52, 252):
            ours = partial(price, replace(SINGLE, dates=dates), MARKET, process)
            peer, exact = peer_pricer(process, dates), ours(accuracy=1e-13).value
            grid = cheapest_grid(peer, exact)
            quick = partial(ours, accuracy=ACCURACY)
            own, tuned, default = side_by_side(quick, partial(peer, **grid), peer, seconds=3)
            error, theirs = (f"{abs(value - exact):.0e}" for value in (quick().value, peer()))
            row(name, dates, own * 1e3, error, grid["N"], tuned / own, round(default / own), theirs)


if __name__ == "__main__":
    main()
