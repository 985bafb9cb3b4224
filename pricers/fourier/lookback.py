"""Lookbacks on a Fourier grid, from the law of the extremum.

The maximum of a walk is X₁ + (X₂ + (… + X_N⁺)⁺)⁺ if that is positive, and 0 if not. So it is the
end of another walk, which takes the same steps in reverse order and is held at 0. Both methods find
the transform of that walk's law before its last hold, and pair it with a call for each distance d.
The minimum mirrors this.

FL, after Feng and Linetsky (2009), takes the steps one by one. FGM takes them all at once by
Spitzer's identity: with Φ = Φ₊Φ₋ as in `spitzer`, the held walk has the transform Φ₊(0)/Φ₊(ξ) at a
random time, whose law the inversion undoes.
"""

import math

import numpy as np

from pricers.arrays import Complex, Real
from pricers.claim import LookbackClaim
from pricers.fourier.grid import Grid
from pricers.fourier.spitzer import Resolvent, without_last
from pricers.fourier.stepping import characteristic, paired
from pricers.fourier.transforms.elementary import exp
from pricers.fourier.transforms.hilbert import interval
from pricers.fourier.transforms.wiener_hopf import HalfLines, split


def by_steps(claim: LookbackClaim, grid: Grid, sigma: Real, window: tuple[float, float]) -> Real:
    """FL's values. The walk's law is an atom at 0, and a density on its side of `window`."""
    far = window[claim.side > 0]
    low, high = (0.0, far) if claim.side > 0 else (far, far + 2 * grid.x_max)
    restrict = interval(grid.M, grid.h, min(far, 0.0), max(far, 0.0), sigma.astype(np.complex128))
    # Only the mass above 0 is measured, since damping would magnify the errors in that below.
    above = sigma * grid.plancherel(grid.indicator(0.0, high))
    Psi = characteristic(claim, grid)
    steps = (
        Psi[row.length, row.carry] for row in claim.table.rows[::-1] for _ in range(row.repeats)
    )
    f = next(steps)
    for step in steps:
        mass = above.dot(f).real
        f = step * (restrict(f) + (1 - mass if claim.side > 0 else mass))
    values = np.empty((claim.orders, claim.d.size))
    for n, d in enumerate(claim.d.tolist()):
        payoffs, known = _payoffs(claim, grid, d, low, high)
        values[:, n] = known + paired(np.array([grid.plancherel(p) for p in payoffs]), f)
    return values


def by_spitzer(claim: LookbackClaim, grid: Grid, resolvent: Resolvent) -> tuple[Real, float]:
    """FGM's values, and the most that the last term of Euler summation changed one."""
    lines, step, side = HalfLines(grid.M), split(without_last(resolvent.step)), claim.side
    to_sum = grid.h / (2 * math.pi)
    # The part of ln Φ on x > 0 has this pairing for its transform at the undamped ξ = 0.
    above = split(grid.indicator(0.0, grid.x_max).conj()) * to_sum
    common, half = without_last(resolvent.edge), int(side > 0)
    if resolvent.factors is not None:
        common *= resolvent.factors_at_0[half] / resolvent.factors[half]
    laws = []
    for z, weight in zip(resolvent.z, resolvent.of_one, strict=True):
        log = np.log(1 - z * step)
        plus = np.sum(log * above) - lines.part(log[None].copy(), 1)[0]
        laws.append(
            weight * exp(plus if side > 0 else np.log(1 - z * resolvent.step_at_0) - log - plus)
        )
    rule = resolvent.contour
    law, last = (np.tensordot(each, laws, 1) * to_sum for each in (rule.weights, rule.change))
    values, change = np.empty((claim.orders, claim.d.size)), 0.0
    for n, d in enumerate(claim.d.tolist()):
        payoffs, known = _payoffs(claim, grid, d, -grid.x_max, grid.x_max)
        weights = split(payoffs.conj() * common)
        values[:, n] = known + (weights * law).real.sum(axis=(1, 2))
        change = max(change, abs(np.sum(weights[0] * last)))
    return values, change


def _payoffs(
    claim: LookbackClaim, grid: Grid, d: float, low: float, high: float
) -> tuple[Complex, Real]:
    """p(d) and its derivatives as payoffs on the walk's end, from `low` to `high`, plus constants.

    The put on the minimum is written as e^−d less min(e^−d, e^x), so that paths that leave by the
    far end of the window, and are lost, are still paid in full.
    """
    k = claim.side * d
    inside = min(max(k, low), high)
    cash = grid.indicator(inside, high, lift=k)
    span = (inside, high) if claim.side > 0 else (low, inside)
    stock = grid.boxes(*span, np.ones((1, 1)))[0] if span[0] < span[1] else 0.0
    point = exp(1j * k * grid.xi + (grid.damping + 1) * k) if k == inside else 0.0
    if claim.side > 0:
        rows, known = [stock - cash, -cash, point - cash], np.zeros(3)
    else:
        rows, known = [-stock - cash, cash, point - cash], math.exp(k) * np.array([1.0, -1, 1])
    return np.array(rows[: claim.orders]), known[: claim.orders]
