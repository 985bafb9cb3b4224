"""The COS method of Fang and Oosterlee (2009). It is built on `Method` alone, as a user's is."""

from dataclasses import dataclass, replace
from typing import Any

from pricers.arrays import Real
from pricers.checks import set_integer
from pricers.contracts import BarrierOption, Market
from pricers.cos.cosines import Series
from pricers.cos.interval import choose_interval
from pricers.date_by_date import ladder_values
from pricers.filters import Filter, check_filter
from pricers.frame import Frame
from pricers.limits import MAX_M
from pricers.method import Method, one_price
from pricers.processes import LevyProcess
from pricers.result import LadderResult, Result
from pricers.transforms.backend import backend

# Measured CPU seconds: for any price, for each date, and for each term and date.
_SECONDS, _DATE_SECONDS, _STEP_SECONDS = 5e-4, 4e-6, 2e-8


@dataclass(frozen=True)
class COS(Method):
    """Fang and Oosterlee's cosine series, carried over the dates. Its time grows like N·M log M.

    Args:
        M: The number of cosine terms. The range of log-prices that they cover is chosen to suit.
        filter: A spectral filter, applied to the terms on every date, or None.
    """

    M: int
    filter: Filter | None = None

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M)
        check_filter(self.filter)

    def price(self, option: BarrierOption, market: Market, process: LevyProcess) -> Result:
        return self.ladder(option, market, process, *one_price(option, market), False).single()

    def greeks(self, option: BarrierOption, market: Market, process: LevyProcess) -> Result:
        return self.ladder(option, market, process, *one_price(option, market), True).single()

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        frame = Frame.of(option, market, process, spots, strikes)
        european = replace(frame, problem=frame.problem.european())
        values = self._values(frame if frame.problem.barriers else european, greeks)
        if option.knock == "in":
            values = frame.knocked_in(self._values(european, greeks), values)
        numbers: dict[str, Any] = frame.in_currency(values)
        return LadderResult(**numbers, method=self)

    def expected_seconds(self, option: BarrierOption) -> float:
        return _SECONDS + option.count * (_DATE_SECONDS + _STEP_SECONDS * self.M)

    def warm_up(self, option: BarrierOption) -> None:
        if option.count > 1 and (option.lower or option.upper):
            backend().plan(2 * self.M)

    def _values(self, frame: Frame, greeks: bool) -> Real:
        interval = choose_interval(frame, self.M, self.filter)
        series = Series(frame.problem, interval, self.M, self.filter)
        return ladder_values(series, frame.x, frame.k, greeks)
