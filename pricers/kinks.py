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
from pricers.contracts import BarrierOption, Market
from pricers.frame import Frame
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.result import LadderResult

# Frequencies at which nothing but the spike is left of the law.
_FAR = np.array([1e12, 1e15], np.complex128)
# Log-prices this close differ only by rounding.
_SAME_PLACE = 1e-13
# p is measured, and is good to this.
_POWER_ERROR = 1e-6


def without_missing_greeks(
    result: LadderResult,
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    spots: Real,
    strikes: Real,
) -> LadderResult:
    """The result with NaN, and the cause, for each Greek that does not exist."""
    frame = Frame.of(option, market, process, spots, strikes)
    if not frame.problem.decays_slowly():
        return result
    smoothness = _smoothness(frame, option.knock == "in")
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


def _smoothness(frame: Frame, knock_in: bool) -> Real:
    """For each spot and strike, the order from which the price has no derivative."""
    problem, times = frame.problem, frame.problem.times
    near, far = problem.process.envelope(_FAR)
    power = max((near - far) / math.log(abs(_FAR[1] / _FAR[0])), 0.0)
    speed = (problem.exponent(_FAR)[1] / _FAR[1]).imag
    smoothness = np.full((frame.x.size, frame.k.size), math.inf)
    for row, x in zip(smoothness, frame.x, strict=True):
        path = x + speed * times
        room = np.minimum(path - problem.lower, problem.upper - path)
        hits = np.flatnonzero(room <= _SAME_PLACE)
        if hits.size and room[hits[0]] >= -_SAME_PLACE:
            jumps = hits[0] < problem.N - 1 or _jumps_at_expiry(problem, path[-1], frame.k)
            row[:] = np.where(jumps, power * times[hits[0]], math.inf)
        if bool(hits.size) == knock_in:
            on_strike = np.abs(path[-1] - frame.k) <= _SAME_PLACE
            row[on_strike] = np.minimum(row[on_strike], power * problem.T + (not problem.digital))
    return smoothness


def _jumps_at_expiry(problem: Problem, barrier: float, k: Real) -> NDArray[np.bool_]:
    """For each strike, whether the payoff just inside the barrier differs from the rebate."""
    depth = (barrier - k) * (1 if problem.call else -1)
    paid = (depth >= 0) * (1.0 if problem.digital else np.abs(math.exp(barrier) - np.exp(k)))
    jumps: NDArray[np.bool_] = np.abs(paid - problem.rebate) > _SAME_PLACE
    return jumps
