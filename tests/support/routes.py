"""Every way to a price, so that one test can run against them all."""

from collections.abc import Callable
from typing import NamedTuple

from pricers import COS, FGM, FL, Exponential, Galerkin, price, price_ladder


class Route(NamedTuple):
    """A method as a function of M, or None for `accuracy=`.

    A floor is the error, over the case's size, that is allowed at M = 8,192. `slow_floor` is
    that under VG, where a Fourier grid converges only like a power of M.
    """

    name: str
    method: Callable | None
    floor: float = 0.0
    slow_floor: float = 0.0

    def __str__(self):
        return self.name

    def how(self, option, market, M):
        if self.method is None:
            return {"accuracy": 5e-13 * option.size(market)}
        return {"method": self.method(M)}

    def price(self, option, market, process, M=2048, **keywords):
        return price(option, market, process, **self.how(option, market, M), **keywords)

    def ladder(self, option, market, process, M=2048, **keywords):
        return price_ladder(option, market, process, **self.how(option, market, M), **keywords)


ROUTES = [
    Route("FL", lambda M: FL(4 * M, Exponential(12)), slow_floor=1e-7),
    Route("FGM", lambda M: FGM(2 * M, Exponential(12)), floor=1e-10, slow_floor=1e-6),
    Route("COS", lambda M: COS(4 * M, Exponential(12)), slow_floor=1e-7),
    Route("Galerkin", lambda M: Galerkin(400), floor=1e-10, slow_floor=1e-9),
    Route("accuracy", None),
]


def takes(route, option):
    return option.even or route.name != "FGM"
