"""`accuracy=` as a method, so that a search can hunt for a price that misses what was asked."""

from dataclasses import dataclass

from pricers import BarrierOption, LevyProcess, Market, Method, price


@dataclass(frozen=True)
class ToAccuracy(Method):
    accuracy: float = 1e-6

    def price(self, option: BarrierOption, market: Market, process: LevyProcess) -> float:
        return price(option, market, process, accuracy=self.accuracy).value
