"""What is priced, and in which market."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from pricers.schedule import (
    SAME_DATE,
    Dividends,
    Steps,
    checked_times,
    even_times,
    is_even,
    until,
    values_at,
)
from pricers.validation import (
    MAX_DATES,
    FieldError,
    instance,
    is_list,
    real,
    set_choice,
    set_integer,
    set_real,
)

PAYOFFS = ("call", "put", "digital-call", "digital-put", "cash")
CONTINUOUS = "continuous"
Dates = int | Sequence[float] | str

_NO_DIVIDENDS = Dividends({})
# Testing for these is several times quicker than testing for `Steps`, which is a `Mapping`.
_LEVEL = (float, int, type(None))
# A curve's pillar this near the maturity, as a fraction of it, differs only by rounding.
_AT_MATURITY = 1e-14


@dataclass(frozen=True, repr=False)
class Market:
    """Today's price of the underlying, the rates and the dividends.

    Args:
        spot: The price of the underlying.
        rate: The interest rate, yearly and continuously compounded, or `Steps` of forward rates.
        dividend: The dividend yield, likewise.
        cash_dividends: The amount by which the price drops at each time, as in `{0.375: 2.0}`. It
            drops before that date's barriers are checked, and stays at 0 if it would fall below.
    """

    spot: float
    rate: float | Steps
    dividend: float | Steps = 0.0
    cash_dividends: Mapping[float, float] = field(default=_NO_DIVIDENDS, kw_only=True)

    def __post_init__(self) -> None:
        _refuse_list("spot", self.spot)
        set_real(self, "spot", above=0)
        for name in ("rate", "dividend"):
            if isinstance(curve := getattr(self, name), Steps):
                for end, value in curve.items():
                    real(f"{name}[{end}]", value)
            else:
                set_real(self, name)
        given: Any = self.cash_dividends
        if type(given) is not Dividends:
            amounts = _NO_DIVIDENDS if given is None else Dividends(given)
            object.__setattr__(self, "cash_dividends", amounts)

    def __repr__(self) -> str:
        return _written(self, unless_empty="cash_dividends")


class _Monitored:
    """What every option says of its dates."""

    maturity: float
    dates: Dates

    @property
    def continuous(self) -> bool:
        """Whether the price is watched at every moment, today included."""
        return isinstance(self.dates, str)

    @property
    def count(self) -> float:
        """N, the number of dates: an int, or `math.inf` if monitoring is continuous."""
        if isinstance(self.dates, int):
            return self.dates
        return math.inf if self.continuous else len(self.dates)

    @property
    def times(self) -> tuple[float, ...]:
        """The time of each date, in years. It is a ValueError if monitoring is continuous."""
        if isinstance(self.dates, int):
            return tuple(even_times(self.dates, self.maturity).tolist())
        if isinstance(self.dates, str):
            raise ValueError("an option that is monitored continuously has no list of times")
        return tuple(self.dates)

    @property
    def even(self) -> bool:
        """Whether the dates are T/N, 2T/N, … T, given as a count or as a list."""
        return isinstance(self.dates, int) or (not self.continuous and is_even(self.times))

    def _check_dates(self) -> None:
        set_real(self, "maturity", above=0)
        if is_list(self.dates):
            object.__setattr__(self, "dates", checked_times(self.dates, self.maturity))
        elif isinstance(self.dates, str | float) and self.dates in (CONTINUOUS, math.inf):
            object.__setattr__(self, "dates", CONTINUOUS)
        else:
            otherwise = f", or a list of times, or {CONTINUOUS!r}"
            set_integer(self, "dates", 1, MAX_DATES, otherwise=otherwise)


@dataclass(frozen=True, repr=False)
class BarrierOption(_Monitored):
    """A European option with barriers, which are checked on set dates or continuously.

    Args:
        payoff: "call" or "put"; "digital-call" or "digital-put", which pay 1 above or below the
            strike; or "cash", which pays 1.
        strike: The strike. "cash" does not use it, and takes None.
        maturity: The time to expiry, T, in years.
        dates: A count N, for the dates T/N, 2T/N, … T; a rising list of times that ends at T; or
            "continuous". Today is monitored only if it is "continuous".
        lower: The lower barrier, or `Steps` of it. None or 0 is no barrier.
        upper: The upper barrier, or `Steps` of it. None or infinity is no barrier.
        knock: "out" if a hit of either barrier cancels the payoff, and "in" if it is needed for it.
        rebate: The cash paid in place of the payoff, if the option knocks out or never knocks in.
        rebate_at: When a knock-out pays its rebate: on the date of the "hit", or at "expiry".
            A knock-in always pays it at expiry.
        knocked: Whether a barrier was hit before today.
    """

    payoff: str
    strike: float | None
    maturity: float
    dates: Dates
    lower: float | Steps | None = None
    upper: float | Steps | None = None
    knock: str = "out"
    rebate: float = 0.0
    rebate_at: str = "hit"
    knocked: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        set_choice(self, "payoff", *PAYOFFS)
        set_choice(self, "knock", "out", "in")
        _refuse_list("strike", self.strike)
        if self.strike is not None or self.payoff != "cash":
            set_real(self, "strike", above=0)
        self._check_dates()
        for name, unreachable in (("lower", 0.0), ("upper", math.inf)):
            object.__setattr__(self, name, _barrier(name, getattr(self, name), unreachable))
        self._check_corridor()
        set_real(self, "rebate", least=0)
        set_choice(self, "rebate_at", "hit", "expiry")
        if type(self.knocked) is not bool:
            instance("knocked", self.knocked, np.bool_, "True or False")
            object.__setattr__(self, "knocked", bool(self.knocked))

    def __repr__(self) -> str:
        return _written(self, unless_empty="knocked")

    def size(self, market: Market) -> float:
        """What errors are relative to: the spot for a call or put, and 1 for the other payoffs."""
        return market.spot if self.payoff in ("call", "put") else 1.0

    def _check_corridor(self) -> None:
        lower, upper = self.lower, self.upper
        if lower is None or upper is None:
            return
        if not isinstance(lower, Steps) and not isinstance(upper, Steps):
            if lower >= upper:
                raise FieldError("lower", f"lower ({lower}) must be below upper ({upper})")
            return
        if self.continuous:
            ends = {t for term in (lower, upper) if isinstance(term, Steps) for t in term.times}
            times = np.array([*sorted(t for t in ends if t < self.maturity), self.maturity])
        else:
            times = np.array(self.times)
        low, high = values_at(lower, times, 0.0), values_at(upper, times, math.inf)
        for n in np.flatnonzero(low >= high)[:1]:
            raise FieldError(
                "lower", f"lower ({low[n]}) must be below upper ({high[n]}) at the time {times[n]}"
            )


@dataclass(frozen=True)
class LookbackOption(_Monitored):
    """A European option on the maximum or the minimum of the price. Today's spot counts toward it.

    With a floating strike, a put pays the maximum less the final price, and a call the final price
    less the minimum. With a fixed strike K, a call pays (maximum − K)⁺ and a put (K − minimum)⁺.

    Args:
        payoff: "call" or "put".
        strike: The fixed strike, or None for a floating one.
        maturity: The time to expiry, T, in years.
        dates: A count N, for the dates T/N, 2T/N, … T; a rising list of times that ends at T; or
            "continuous".
        extremum: The maximum or minimum so far, whichever the payoff uses. None for a new option.
    """

    payoff: str
    strike: float | None
    maturity: float
    dates: Dates
    extremum: float | None = None

    def __post_init__(self) -> None:
        set_choice(self, "payoff", "call", "put")
        _refuse_list("strike", self.strike)
        for name in ("strike", "extremum"):
            if getattr(self, name) is not None:
                set_real(self, name, above=0)
        self._check_dates()

    def size(self, market: Market) -> float:
        """What errors are relative to: the spot."""
        return market.spot


Option = BarrierOption | LookbackOption


def is_plain(option: Option, market: Market) -> bool:
    """Whether it is a live barrier option on dates, with numbers for terms, as any method takes."""
    return (
        isinstance(option, BarrierOption)
        and not (option.knocked or option.continuous)
        and are_numbers(option.lower, option.upper, market)
    )


def are_numbers(lower: object, upper: object, market: Market) -> bool:
    """Whether neither these barriers nor the rates are `Steps`, and no cash dividend is paid."""
    return (
        isinstance(lower, _LEVEL)
        and isinstance(upper, _LEVEL)
        and isinstance(market.rate, _LEVEL)
        and isinstance(market.dividend, _LEVEL)
        and (market.cash_dividends is _NO_DIVIDENDS or not market.cash_dividends)
    )


def simplified(option: Option, market: Market) -> tuple[Option, Market]:
    """The same case, without what happens after the maturity and without steps that do not step."""
    T = option.maturity
    barriers = () if isinstance(option, LookbackOption) else ("lower", "upper")
    terms = _cut(option, barriers, T - SAME_DATE)
    rates = _cut(market, ("rate", "dividend"), T * (1 - _AT_MATURITY))
    if given := market.cash_dividends:
        paid = {t: amount for t, amount in given.items() if amount and t <= T + SAME_DATE}
        if len(paid) < len(given):
            rates["cash_dividends"] = paid
    return (
        replace(option, **terms) if terms else option,
        replace(market, **rates) if rates else market,
    )


def is_watched(option: Option) -> bool:
    """Whether the option's dates matter: it has a barrier, or is a lookback."""
    return isinstance(option, LookbackOption) or not (option.lower is None and option.upper is None)


def features(option: Option, market: Market) -> list[str]:
    """What a simplified case needs of a method, in the words of `Method.supports`."""
    lookback = isinstance(option, LookbackOption)
    needs = {
        "lookback": lookback,
        "continuous": option.continuous,
        "steps": isinstance(option, BarrierOption)
        and (isinstance(option.lower, Steps) or isinstance(option.upper, Steps)),
        "curves": isinstance(market.rate, Steps) or isinstance(market.dividend, Steps),
        "cash-dividends": market.cash_dividends,
    }
    return [feature for feature, needed in needs.items() if needed]


def _cut(owner: object, names: tuple[str, ...], end: float) -> dict[str, Any]:
    """Those of an owner's `Steps` that are simpler when they are cut off at `end`."""
    return {
        name: cut
        for name in names
        if isinstance(term := getattr(owner, name), Steps) and (cut := until(term, end)) is not term
    }


def _barrier(name: str, level: object, unreachable: float) -> Any:
    """A checked level, or `Steps` of them, with None where there is no barrier."""
    if isinstance(level, Steps):
        levels = {end: _barrier(f"{name}[{end}]", each, unreachable) for end, each in level.items()}
        return level if tuple(levels.values()) == level.values else Steps(levels)
    if level is None:
        return None
    if level is not False and isinstance(level, float | numbers.Real) and level == unreachable:
        return None
    if isinstance(level, Mapping):
        raise FieldError(name, f"{name} must be a number: for one that changes, write Steps({{…}})")
    return real(name, level, above=0)


def _written(owner: Any, unless_empty: str) -> str:
    """A dataclass as Python writes it, but for one field that is left out where it is not used."""
    values = {each.name: getattr(owner, each.name) for each in fields(owner)}
    if not values[unless_empty]:
        del values[unless_empty]
    arguments = ", ".join(f"{name}={value!r}" for name, value in values.items())
    return f"{type(owner).__qualname__}({arguments})"


def _refuse_list(name: str, value: object) -> None:
    if is_list(value):
        raise FieldError(
            name,
            f"{name} must be a finite number, not a list: "
            f"to price several at once, use price_ladder(..., {name}s=[...])",
        )
