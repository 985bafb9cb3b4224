"""Where delta or gamma does not exist.

If jumps are all that moves the price, and they are few, its law has a spike that travels with the
drift: an atom (the path with no jumps), or a pole of the density as under VG. Then |Ψ(ξ, t)| falls
like ξ^(−pt), with p = 0 for an atom. If at time t the spike lies on a jump of the option's value,
the price has only the derivatives of order under pt. On a kink, it has one more.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.claim import Claim
from pricers.contracts import BarrierOption
from pricers.request import Request
from pricers.result import LadderResult

# Frequencies at which nothing but the spike is left of the law.
_FAR = np.array([1e12, 1e15], np.complex128)
# Log-prices this close differ only by rounding.
_SAME_PLACE = 1e-13
# p is measured, and is good to this.
_POWER_ERROR = 1e-6


def without_missing_greeks(result: LadderResult, request: Request) -> LadderResult:
    """The result with NaN, and the cause, for each Greek of a barrier that does not exist."""
    option, spots = request.option, request.spots
    if not isinstance(option, BarrierOption):
        return result
    claim = Claim.of(request)
    if not claim.decays_slowly():
        return result
    smoothness = _smoothness(claim, option.knock == "in")
    changes: dict[str, Any] = {}
    for order, greek in ((2, "gamma"), (1, "delta")):
        missing = smoothness <= order + _POWER_ERROR
        if missing.any():
            for name in (greek, f"{greek}_error"):
                if (numbers := getattr(result, name)) is not None:
                    changes[name] = np.where(missing, math.nan, numbers)
            spot, _ = np.argwhere(missing)[0]
            cause = (
                f"{'gamma does' if order == 2 else 'delta and gamma do'} not exist at the spot "
                f"{spots[spot]:g}: the path with no jumps lands exactly on the strike or a barrier"
            )
            changes["message"] = "; ".join(filter(None, (result.message, cause)))
    return replace(result, **changes)


def _smoothness(claim: Claim, knock_in: bool) -> Real:
    """For each spot and strike, the order from which the price has no derivative."""
    table = claim.table
    near, far = claim.process.envelope(_FAR)
    power = max((near - far) / math.log(abs(_FAR[1] / _FAR[0])), 0.0)
    speed = (claim.exponent(_FAR)[1] / _FAR[1]).imag
    moved = speed * table.times
    if not table.constant:
        moved += np.cumsum((table.column("carry") - table.carry) * table.lengths)
    lower, upper, dividends = map(table.column, ("lower", "upper", "dividend"))
    smoothness = np.full((claim.x.size, claim.k.size), math.inf)
    for row, x in zip(smoothness, claim.x, strict=True):
        before, path = _path(x + moved, dividends)
        room = np.fmin(path - lower, upper - path)
        if table.continuous:
            # Between the ends of a period the path is straight, so it comes nearest at one of them.
            for other in (before, np.append(x, path[:-1])):
                room = np.fmin(room, np.fmin(other - lower, upper - other))
        hits = np.flatnonzero(room <= _SAME_PLACE)
        if hits.size and room[hits[0]] >= -_SAME_PLACE:
            jumps = hits[0] < claim.N - 1 or _jumps_at_expiry(claim, path[-1])
            row[:] = np.where(jumps, power * table.times[hits[0]], math.inf)
        if bool(hits.size) == knock_in:
            on_strike = np.abs(path[-1] - claim.k) <= _SAME_PLACE
            row[on_strike] = np.minimum(row[on_strike], power * claim.T + (not claim.digital))
    return smoothness


def _path(drifting: Real, dividends: Real) -> tuple[Real, Real]:
    """The path with no jumps at the end of each step, before that step's dividend and after it."""
    before, after = drifting.copy(), drifting.copy()
    for n in np.flatnonzero(dividends):
        drop = np.log1p(-min(dividends[n] * np.exp(-before[n]), 1.0))
        after[n:] += drop
        before[n + 1 :] += drop
    return before, after


def _jumps_at_expiry(claim: Claim, barrier: float) -> NDArray[np.bool_]:
    """For each strike, whether the payoff just inside the barrier differs from the rebate."""
    k = claim.k
    depth = (barrier - k) * (1 if claim.call else -1)
    paid = (depth >= 0) * (1.0 if claim.digital else np.abs(math.exp(barrier) - np.exp(k)))
    jumps: NDArray[np.bool_] = np.abs(paid - claim.rebate) > _SAME_PLACE
    return jumps
