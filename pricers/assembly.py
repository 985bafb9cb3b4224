"""Whole contracts in currency, from the claims that an engine prices.

Knock-ins, the sure part of a rebate, the four kinds of lookback, discounting and the step from
derivatives in the log-price to Greeks are all here, and in no engine.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.claim import Claim, LookbackClaim, growth_of
from pricers.contracts import BarrierOption, LookbackOption
from pricers.request import Request
from pricers.result import LadderResult
from pricers.table import Table, log_ratio

_EPS = 2.0**-52
_AT_THE_STRIKE = "the spot is on the strike, where a new lookback's price has a kink"


class Values(NamedTuple):
    """An engine's answer to a claim, in the claim's units, and how the solve went."""

    value: Real
    """Its first axis is the order of derivative."""
    error: Real | None = None
    """An estimate of each value's error. A derivative that is not known has NaN or infinity."""
    method: Any = None
    converged: bool = True
    iterations: float = 0.0
    message: str = ""


def assemble(
    request: Request,
    solve: Callable[[Claim], Values],
    european: Callable[[Claim], Values] | None = None,
    lookback: Callable[[LookbackClaim], Values] | None = None,
) -> LadderResult:
    """The prices of a request that `settle` has passed on.

    Args:
        request: What to price.
        solve: Prices a knock-out.
        european: Prices the European option of a knock-in, if `solve` should not. It goes first.
        lookback: Prices a lookback's claim, if the engine can.
    """
    if isinstance(request.option, BarrierOption):
        return _barrier(request, request.option, solve, european or solve)
    if lookback is None:
        raise ValueError("this engine does not support 'lookback'")
    return _lookback(request, request.option, lookback)


def refuse_lookback_dividends(features: list[str]) -> None:
    """Raise ValueError for the one pair of features that no claim can express."""
    if "lookback" in features and "cash-dividends" in features:
        raise ValueError(
            "a lookback does not support 'cash-dividends': with them its price depends on the spot "
            "and the extremum apart, and not just on their ratio"
        )


def _barrier(
    request: Request,
    option: BarrierOption,
    solve: Callable[[Claim], Values],
    european: Callable[[Claim], Values],
) -> LadderResult:
    claim = Claim.of(request)
    free = european(claim.european()) if option.knock == "in" else None
    out = solve(claim)
    value, error, sure = out.value, out.error, claim.sure
    if free:
        # Hit or not, the payoff or the rebate is paid at maturity. So a knock-in and a knock-out
        # add up to the European option and the rebate.
        value = free.value - value
        sure = 0.0 if claim.barriers else option.rebate * request.discount / claim.scale
        if error is not None and free.error is not None:
            error = error + free.error + 2 * _EPS * np.abs(free.value)
        out = out._replace(
            converged=out.converged and free.converged, message=out.message or free.message
        )
    value = _in_the_spot(value, sure, claim.scale, request.spots, -1)
    if error is not None:
        error = _in_the_spot(error, 4 * _EPS * sure, claim.scale, request.spots, 1)
    return _result(value, error, out)


def _in_the_spot(values: Real, plus: float, scale: float, spots: Real, sign: int) -> Real:
    """Price, delta and gamma from derivatives in x if `sign` is −1, or their errors if 1."""
    money = scale * values
    if plus:
        money[0] = scale * (values[0] + plus)
    if len(money) > 1:
        money[2] += sign * money[1]
        money[1:] /= spots[:, None]
        money[2] /= spots[:, None]
    return money


def _lookback(
    request: Request, option: LookbackOption, solve: Callable[[LookbackClaim], Values]
) -> LadderResult:
    """Each kind pays side·(extremum − strike), where a floating strike is the final price.

    That extremum is taken over the path, the extremum so far and a fixed strike. Today it stands
    at a `level`, and the claim is how much further it goes.
    """
    refuse_lookback_dividends(request.features)
    fixed = option.strike is not None
    side = 1 if (option.payoff == "call") == fixed else -1
    S, K = np.broadcast_arrays(request.spots[:, None], request.strikes)
    held = np.full(S.shape, side * option.extremum if option.extremum else -math.inf)
    seasoned = held >= side * S
    if fixed:
        held = np.maximum(held, side * K)
    moves = held < side * S
    level = np.where(moves, S, side * held)
    logs = side * np.array(list(map(log_ratio, level.flat, S.flat)))
    d, which = np.unique(logs + 0.0, return_inverse=True)

    table, process = Table.of(option, request.market, 1.0), request.process
    orders = 3 if request.greeks and not moves.all() else 1
    scale = request.discount * float(S.max())
    found = solve(LookbackClaim(process, growth_of(process), table, orders, scale, side, d))

    def spread(values: Real, sign: int) -> Real:
        """S·p(d) and its derivatives in S, with a `sign` of −`side`; or their errors, with 1."""
        p = np.zeros((3, *S.shape))
        p[:orders] = values[:, which.reshape(S.shape)]
        p[1:, moves] = 0
        rows: Real = np.array([S * p[0], p[0] + sign * p[1], (p[2] + sign * p[1]) / S])
        return request.discount * rows[: 3 if request.greeks else 1]

    forward = 0.0 if fixed else math.exp(table.carry * table.T)
    strike = K if fixed else forward * S
    value = spread(found.value, -side)
    value[0] += request.discount * side * (level - strike)
    error = None if found.error is None else spread(found.error, 1)
    if error is not None and not fixed:
        error[0] += 4 * _EPS * request.discount * (level + strike)
    if not request.greeks:
        return _result(value, error, found)
    value[1] += request.discount * side * (moves - forward)
    if error is not None:
        error[1] += 4 * _EPS * request.discount * (1 + forward)
    if (kink := (level == S) & ~moves & ~seasoned).any():
        # The slopes on the two sides differ by the chance that today's spot stays the extremum.
        stays = request.discount * abs(1 + found.value[1, 0])
        smooth = table.continuous and stays <= (1e-6 if error is None else error[1][kink].min())
        value[2 if smooth else 1 :, kink] = math.nan
        missing = "gamma does" if smooth else "delta and gamma do"
        found = found._replace(message=f"{missing} not exist: {_AT_THE_STRIKE}")
    if found.converged and not np.isnan(value).any():
        found = found._replace(message="")
    return _result(value, error, found)


def _result(value: Real, error: Real | None, how: Values) -> LadderResult:
    numbers: dict[str, Any] = {}
    if error is not None:
        # No contract is worth less than 0, so this can only bring a price nearer.
        value[0] = np.maximum(value[0], 0.0)
        unknown = ~np.isfinite(value + error)
        error = error + 4 * np.abs(np.spacing(value))
        error[0, unknown[0]], unknown[0] = math.inf, False
        value[unknown] = error[unknown] = math.nan
        numbers.update(zip(("error", "delta_error", "gamma_error"), error, strict=False))
    if len(value) > 1:
        numbers.update(delta=value[1], gamma=value[2])
    return LadderResult(
        value[0],
        converged=how.converged,
        iterations=how.iterations,
        method=how.method,
        message=how.message,
        **numbers,
    )
