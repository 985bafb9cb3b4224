"""The base class of every numerical method, ours or yours."""

import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pricers import jit
from pricers.arrays import Real
from pricers.assembly import Values, assemble, refuse_lookback_dividends
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import Market, Option, features, is_plain
from pricers.processes import LevyProcess
from pricers.request import Request, seen_by_method, settle
from pricers.result import NUMBERS, LadderResult, Result
from pricers.validation import shown

FEATURES = {
    "steps": "barriers that change in time",
    "curves": "a rate or a yield that changes in time",
    "cash-dividends": "dividends of fixed amounts",
    "continuous": "monitoring at every moment",
    "lookback": "a payoff on the maximum or the minimum",
}
"""What a method may list in `supports`."""


@dataclass(frozen=True, eq=False, repr=False)
class Method(ABC):
    """A way to price. Subclass it as a frozen dataclass of its settings, and give it `price`.

    It goes by its class's name, and a study can sweep each of its fields. Its option is a
    `BarrierOption` with plain numbers for terms, unless `supports` says that it takes more.
    """

    supports: ClassVar[frozenset[str]] = frozenset()
    """Any of "steps", "curves", "cash-dividends", "continuous" and "lookback"."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # Code that extends one of our methods has not agreed to all that the method has learnt.
        giver = next(base for base in cls.__mro__ if "supports" in vars(base))
        if giver is not Method and _is_ours(giver) and not _is_ours(cls):
            cls.supports = frozenset()

    @abstractmethod
    def price(self, option: Any, market: Market, process: LevyProcess) -> float | Result:
        """The price in currency of the whole contract, with its knock-in and its rebate."""

    def greeks(self, option: Any, market: Market, process: LevyProcess) -> Result:
        """Optional: the price as a `Result` that has `delta` and `gamma`."""
        raise ValueError(
            f"{type(self).__name__} has no Greeks: give it a method "
            "greeks(option, market, process), or use another method or accuracy="
        )

    def check(self, option: Any, process: LevyProcess) -> None:
        """Optional: raise ValueError for what this method cannot price. It should be quick."""
        return

    def ladder(
        self,
        option: Any,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        """Optional: prices of shape (spots, strikes), if there is a quicker way than one by one."""
        rows = Request(option, market, process, spots, strikes, greeks).cases()
        return LadderResult.of(
            [[result_of(self, *case, process, greeks) for case in row] for row in rows]
        )

    @classmethod
    def has_greeks(cls) -> bool:
        """Whether the class defines `greeks`."""
        return cls.greeks is not Method.greeks

    def unused_fields(self, option: Any) -> tuple[str, ...]:
        """Optional: fields that leave this option's price as it is. A sweep prices it only once."""
        return ()

    def expected_seconds(self, option: Any) -> float:
        """Optional: a rough CPU time. A sweep plans by it until it has measured some prices."""
        return 0.01

    def warm_up(self, option: Any) -> None:
        """Optional: work that is done once, such as compiling, and that a sweep should not time."""
        return


class ClaimMethod(Method):
    """The base of our own methods. They price claims, and `assembly` makes contracts of those."""

    @abstractmethod
    def solve(self, claim: Claim) -> Values:
        """The values of a knock-out."""

    def solve_european(self, claim: Claim) -> Values:
        """The values of the European option that a knock-in is subtracted from."""
        return self.solve(claim)

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        """The values of a lookback's claim, if `supports` lists it."""
        raise ValueError(f"{type(self).__name__} does not support 'lookback'")

    def refusal(self, features: list[str]) -> str:
        """Why it cannot price these features, together or apart, if it has more to say."""
        return ""

    def price(self, option: Option, market: Market, process: LevyProcess) -> Result:
        return self._settled(Request.single(option, market, process)).single()

    def greeks(self, option: Option, market: Market, process: LevyProcess) -> Result:
        return self._settled(Request.single(option, market, process, greeks=True)).single()

    def ladder(
        self,
        option: Option,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        return self._settled(Request(option, market, process, spots, strikes, greeks))

    # Bounds overflow to infinity by design, and results are checked.
    @np.errstate(all="ignore")
    def _settled(self, request: Request) -> LadderResult:
        """A caller may come here without `price`, and no term may then be dropped."""
        return settle(request, self._checked_case, self)

    def _checked_case(self, request: Request) -> LadderResult:
        _check_features(self, request.features)
        self.check(request.option, request.process)
        return self.assembled(request)

    def assembled(self, request: Request) -> LadderResult:
        """The prices of a request that is simplified and checked, and has hit no barrier."""
        jit.expect(lambda: self.expected_seconds(request.option))
        result = assemble(request, self.solve, self.solve_european, self.solve_lookback)
        return replace(result, method=self) if result.method is None else result


def check_case(method: Method, option: Option, market: Market, process: LevyProcess) -> None:
    """Raise ValueError, with the cause, if the method cannot price this case."""
    if is_plain(option, market):
        method.check(option, process)
    elif seen := seen_by_method(option, market):
        _check_features(method, features(*seen))
        method.check(seen[0], process)


def _check_features(method: Method, needed: list[str]) -> None:
    if not needed:
        return
    name, listed = type(method).__name__, method.supports
    # A class may have used this name for something else before it had a meaning.
    if not isinstance(listed, frozenset | set | tuple | list):
        listed = frozenset()
    ours = method if isinstance(method, ClaimMethod) else None
    cause = ours.refusal(needed) if ours else ""
    if lacking := [feature for feature in needed if feature not in listed]:
        named = " or ".join(f"{feature!r} ({FEATURES[feature]})" for feature in lacking)
        hint = "" if _is_ours(type(method)) else ", or list it in the class's `supports`"
        raise ValueError(f"{name} does not support {named}: {cause or f'use accuracy={hint}'}")
    if ours:
        refuse_lookback_dividends(needed)
    if cause:
        raise ValueError(f"{name} does not support {' with '.join(map(repr, needed))}: {cause}")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pricers.")


def result_of(
    method: Method, option: Option, market: Market, process: LevyProcess, greeks: bool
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
    checked = Result(
        **fields,
        converged=bool(result.converged),
        method=method if result.method is None else result.method,
        message=str(result.message or ""),
    )
    return finite(method, checked)


def finite(method: Method, result: Result) -> Result:
    """The result, unless its value is infinite or NaN."""
    if not math.isfinite(result.value):
        cause = f": {result.message}" if result.message else ""
        raise ArithmeticError(f"{type(method).__name__} gave {result.value}{cause}")
    return result


def ladder_of(method: Method, request: Request) -> LadderResult:
    """What the method's `ladder` returns, if it has the right shape and is finite."""
    name, shape = type(method).__name__, request.shape
    spots, strikes, greeks = request.spots, request.strikes, request.greeks
    case = request.option, request.market, request.process
    result: object = method.ladder(*case, spots, strikes, greeks)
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
