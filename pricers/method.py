"""The base class of every numerical method, ours or yours."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricers.arrays import Real
from pricers.checks import shown
from pricers.contracts import BarrierOption, Market
from pricers.processes import LevyProcess
from pricers.result import NUMBERS, LadderResult, Result


@dataclass(frozen=True, eq=False, repr=False)
class Method(ABC):
    """A way to price. Subclass it as a frozen dataclass of its settings, and give it `price`.

    It goes by its class's name, and a study can sweep each of its numeric fields.
    """

    @abstractmethod
    def price(self, option: BarrierOption, market: Market, process: LevyProcess) -> float | Result:
        """The price in currency of the whole contract, with its knock-in and its rebate."""

    def greeks(self, option: BarrierOption, market: Market, process: LevyProcess) -> Result:
        """Optional: the price as a `Result` that has `delta` and `gamma`."""
        raise ValueError(
            f"{type(self).__name__} has no Greeks: give it a method "
            "greeks(option, market, process), or use another method or accuracy="
        )

    def check(self, option: BarrierOption, process: LevyProcess) -> None:
        """Optional: raise ValueError for what this method cannot price. It should be quick."""
        return

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        """Optional: prices of shape (spots, strikes), if there is a quicker way than one by one."""
        return LadderResult.of(
            [
                [result_of(self, *contract, process, greeks) for contract in row]
                for row in contracts_of(option, market, spots, strikes)
            ]
        )

    @classmethod
    def has_greeks(cls) -> bool:
        """Whether the class defines `greeks`."""
        return cls.greeks is not Method.greeks

    def unused_fields(self, option: BarrierOption) -> tuple[str, ...]:
        """Optional: fields that leave this option's price as it is. A sweep prices it only once."""
        return ()

    def expected_seconds(self, option: BarrierOption) -> float:
        """Optional: a rough CPU time. A sweep plans by it until it has measured some prices."""
        return 0.01

    def warm_up(self, option: BarrierOption) -> None:
        """Optional: work that is done once, such as compiling, and that a sweep should not time."""
        return


def one_price(option: BarrierOption, market: Market) -> tuple[Real, Real]:
    """The spots and strikes of a ladder that holds just this price. A missing strike is 1."""
    return np.array([market.spot]), np.array([option.strike or 1.0])


def contracts_of(
    option: BarrierOption, market: Market, spots: Real, strikes: Real
) -> Iterator[list[tuple[BarrierOption, Market]]]:
    """A ladder's options and markets, as a row for each spot."""
    options = [replace(option, strike=strike) for strike in strikes.tolist()]
    for spot in spots.tolist():
        moved = replace(market, spot=spot)
        yield [(struck, moved) for struck in options]


def result_of(
    method: Method, option: BarrierOption, market: Market, process: LevyProcess, greeks: bool
) -> Result:
    """What the method returns, as a `Result` of plain floats whose value is finite."""
    name = type(method).__name__
    returned = (method.greeks if greeks else method.price)(option, market, process)
    result = returned if isinstance(returned, Result) else Result(returned)
    needed = ("value", "iterations", "delta", "gamma") if greeks else ("value", "iterations")
    fields: dict[str, Any] = {}
    for field in (*NUMBERS, "iterations"):
        number = getattr(result, field)
        if number is not None or field in needed:
            fields[field] = _number(number, name, field)
    if not math.isfinite(fields["value"]):
        cause = f": {result.message}" if result.message else ""
        raise ArithmeticError(f"{name} gave {fields['value']}{cause}")
    return Result(
        **fields,
        converged=bool(result.converged),
        method=method if result.method is None else result.method,
        message=str(result.message or ""),
    )


def ladder_of(
    method: Method,
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    spots: Real,
    strikes: Real,
    greeks: bool,
) -> LadderResult:
    """What the method's `ladder` returns, if it has the right shape and is finite."""
    name, shape = type(method).__name__, (spots.size, strikes.size)
    result: object = method.ladder(option, market, process, spots, strikes, greeks)
    needed = ("value", "delta", "gamma") if greeks else ("value",)
    if not isinstance(result, LadderResult) or any(
        getattr(getattr(result, field), "shape", None) != shape for field in needed
    ):
        raise TypeError(
            f"{name}.ladder must return a LadderResult with arrays of shape {shape} for "
            f"{', '.join(needed)}, not {shown(result)}"
        )
    for i, j in np.argwhere(~np.isfinite(result.value))[:1]:
        raise ArithmeticError(
            f"{name} gave {result.value[i, j]} at the spot {spots[i]:g} and strike {strikes[j]:g}"
        )
    return replace(result, method=method) if result.method is None else result


def _number(number: object, name: str, field: str) -> float:
    if type(number) is float:
        return number
    if isinstance(number, np.ndarray) and number.ndim == 0:
        number = number.item()
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} gave {shown(number)} as its {field}, which is not a real number")
    return float(number)
