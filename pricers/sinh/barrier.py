"""A knock-out, as the European option less what that is worth when the path first leaves.

In the Laplace transform the European option is the payoff's resolvent H. Above the upper barrier u
it is a sum of exponentials e^{s(y − u)} on S, and each is worth, at the first passage from x,

    ∫_T e^{t(x − u)} φ₊(t) / (φ₊(s)(t − s)) dt/2πi,

which is a sum of exponentials on T. The lower barrier is the mirror image. With two barriers, the
sums A of the upper and B of the lower solve A = passage(H − B) and B = passage(H − A).
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.claim import Claim
from pricers.sinh.corridor import Corridor, Pair
from pricers.sinh.factors import Factors, Kernel
from pricers.sinh.law import LEFT, RIGHT, SIDES, Contour, Contours, Law
from pricers.sinh.transform import EPS, Exponentials, Sums, Transform, added, exact, times

# A strike this near to a barrier differs from it only by rounding.
_SAME_PLACE = 1e-15
_USUAL_ITERATIONS = 8
# A European term under e^−_NEGLIGIBLE is left out. The last terms stand for those beyond the end.
_NEGLIGIBLE, _LAST_TERMS, _BEYOND = 50.0, 8, 100.0
# How many European prices are summed at once.
_CELLS = 512


class KnockOut(Transform):
    """The transform of a `Claim` with constant terms.

    A barrier goes by the contour that its sum lies on: the upper by `RIGHT`, the lower by `LEFT`.
    """

    def __init__(self, claim: Claim) -> None:
        self.claim, self.shape = claim, claim.shape
        x, k = claim.x, claim.k
        levels = {LEFT: claim.lower, RIGHT: claim.upper}
        self.barriers = {side: level for side, level in levels.items() if math.isfinite(level)}
        self.inside = (k > claim.lower + _SAME_PLACE) & (k < claim.upper - _SAME_PLACE)
        self.width = claim.upper - claim.lower
        self.law = Law(
            claim, not claim.digital, np.ptp([*x, *k[self.inside], *self.barriers.values()])
        )
        self.direct_needs_contours = bool(self.inside.any())
        self.inverted = bool(self.barriers)
        self.rate = claim.table.rows[0].rate if claim.on_hit else 0.0
        self.abscissa = max(0.0, self.rate, *self.law.at_anchor.values())

        # The payoff's coefficients of 1 and e^y beyond each barrier. What it would pay there is
        # of no account, so a strike that is not inside leaves a payoff with no kink.
        ones = np.ones(k.size)
        paid = ones[:, None] if claim.digital else claim.stock * np.stack([-np.exp(k), ones], 1)
        everywhere = ~self.inside & ((k <= claim.lower + _SAME_PLACE) == claim.call)
        money = RIGHT if claim.call else LEFT
        self.beyond = {
            side: paid * (everywhere | (self.inside & (side == money)))[:, None] for side in SIDES
        }
        if self.law.heavy:
            # S does not pass the pole at 0, so its integral holds that residue.
            self.beyond[RIGHT][:, 0] = self.beyond[LEFT][:, 0]
        forward = abs(claim.stock) * np.exp(x + self.abscissa * claim.T)[:, None]
        cash = np.abs(paid[:, 0]) * (claim.stock <= 0)
        self.bound = forward + cash + max(claim.rebate, claim.sure)

        self.distances = dict.fromkeys(SIDES, self.width)
        for side, level in self.barriers.items():
            self._reaches(side, side * (level - x))
            self._reaches(-side, side * (level - k[self.inside]))

    def _reaches(self, side: int, distances: Real) -> None:
        self.distances[side] = float(distances.min(initial=self.distances[side]))

    def products(self, near: Contours, depth: float) -> float:
        rows = min(self.shape[2], self.shape[0] * self.shape[1])
        both = near[LEFT].nodes.size * near[RIGHT].nodes.size
        if len(self.barriers) == 1:
            return rows * both
        s, t = (self.within(side, near[side], self.width, depth).nodes.size for side in SIDES)
        return rows * (4 * both + _USUAL_ITERATIONS * (2 * s * t + 100 * t))

    def kink(self, s: Complex) -> Complex:
        """The transform of what the payoff adds above the strike, with a row for each strike."""
        claim = self.claim
        if claim.digital:
            return np.outer(self.inside * (1.0 if claim.call else -1.0), 1 / s)
        return np.outer(self.inside * np.exp(claim.k), 1 / (s * (s - 1)))

    def on(self, kernel: Kernel, depth: float) -> Callable[[Factors], Sums]:
        passages = _Passages(self, kernel, depth)
        # The work is in proportion to the rows that are carried through the passages.
        orders, spots, strikes = self.shape
        carried = passages.from_strikes if strikes <= orders * spots else passages.from_spots

        def transform(factors: Factors) -> Sums:
            constants, sure = self._constants(factors)
            lost = np.zeros((len(sure), *self.shape), np.complex128)
            lost[:, 0] = sure[:, None, :]
            result = reduce(added, carried(factors, constants), exact(lost))
            return result._replace(value=-result.value)

        return transform

    def _constants(self, factors: Factors) -> tuple[Pair, Complex]:
        """H less the rebate at each barrier, by pole; and what is lost whatever the path does."""
        rebate = self.claim.rebate / (factors.lam - self.rate)
        constants = {}
        for side, level in self.barriers.items():
            at_level = self.beyond[side] * np.exp(level * np.arange(self.beyond[side].shape[1]))
            constants[side] = at_level * factors.pole_resolvent[:, None]
            constants[side][:, :, 0] -= rebate
        sure = np.zeros((rebate.size, self.shape[2]), np.complex128)
        if self.law.heavy and LEFT in constants:
            # The lower barrier's integral belongs left of the pole at 0. This is the residue.
            sure = constants[LEFT][:, :, 0]
            if RIGHT in constants:
                constants[RIGHT][:, :, 0] -= sure
        return constants, sure

    def direct(self, contours: Contours, velocity: float) -> Sums:
        """The European option, less the rebate that `Claim` counts as sure."""
        claim = self.claim
        T, x = claim.T, claim.x[:, None]
        # Which way e^{s·ahead} decays decides the contour.
        ahead = np.where(self.inside, x - claim.k + velocity * T, 0.0)
        terms = np.where((ahead > 0)[..., None], self.beyond[RIGHT], self.beyond[LEFT])
        value, size = np.zeros(self.shape, np.complex128), np.zeros(self.shape)
        if self.law.stock:
            value[:] = terms[..., 1] * np.exp(x + T * claim.table.rows[0].carry)
            size[:] = np.abs(value)
        value[0] += terms[..., 0] - claim.sure
        size[0] += np.abs(terms[..., 0]) + claim.sure
        result = exact(value, size)
        for side, chosen in ((LEFT, ahead > 0), (RIGHT, ahead <= 0)):
            spots, strikes = np.nonzero(chosen & self.inside)
            for n in range(0, spots.size, _CELLS):
                cells = spots[n : n + _CELLS], strikes[n : n + _CELLS]
                part = self._european(contours[side], velocity, ahead[cells], *cells)
                result.value[:, *cells] += part.value
                result.size[:, *cells] += part.size
                result.noise[:, *cells] += part.noise
        return result

    def _european(
        self,
        contour: Contour,
        velocity: float,
        ahead: Real,
        spots: NDArray[np.intp],
        strikes: NDArray[np.intp],
    ) -> Sums:
        """∫ĝ(s) exp(s(x − k) + Tκ(s)) ds/2πi for some cells, from the contour's upper half."""
        claim = self.claim
        s, weights, kappa = contour.part(contour.nodes.imag > 0)
        logs = claim.T * (kappa - velocity * s)
        greatest = logs.real + np.maximum(s.real * ahead.min(), s.real * ahead.max())
        matters = greatest + 2 * np.log1p(np.abs(s)) > -_NEGLIGIBLE
        count = np.flatnonzero(matters).max(initial=0) + 1
        s, logs = s[:count], logs[:count]
        terms = 2 * weights[:count] * self.kink(s)[strikes] * np.exp(ahead[:, None] * s + logs)
        powers = s ** np.arange(claim.orders)[:, None]
        moduli, sizes = np.abs(powers), np.abs(terms).T
        # The drift and the levels cancel in the exponent, and leave their rounding there.
        levels = np.abs(claim.x[spots]) + np.abs(claim.k[strikes]) + claim.T * abs(velocity)
        levels += claim.T * abs(claim.growth)
        shaken = moduli * (16 + np.abs(logs)) @ sizes + 2 * levels * (moduli * np.abs(s) @ sizes)
        noise = EPS * shaken
        if matters[-1]:
            noise += _BEYOND * moduli[:, -_LAST_TERMS:] @ sizes[-_LAST_TERMS:]
        return Sums((powers @ terms.T).real.astype(np.complex128), moduli @ sizes, noise)


class _Passages:
    """What H is worth at the first exit: a linear map from each strike's H to each spot's sums."""

    def __init__(self, option: KnockOut, kernel: Kernel, depth: float) -> None:
        claim, near = option.claim, kernel.near
        between = kernel.between()
        self.across = {RIGHT: between, LEFT: between.T}
        self.kinked = option.direct_needs_contours
        self.sums, self.kinks, self.from_poles = {}, {}, {}
        for side, level in option.barriers.items():
            own, other = near[side].nodes, near[-side]
            self.sums[side] = Exponentials(own, claim.x - level, claim.orders, np.abs(claim.x))
            self.from_poles[side] = side / (own - kernel.poles[:, None])
            apart = np.where(option.inside, level - claim.k, 0.0)[:, None]
            self.kinks[side] = (
                option.kink(other.nodes) * other.weights * np.exp(apart * other.nodes)
            )
        two = len(option.barriers) == 2
        self.corridor = Corridor(option.width, near, self.across, depth) if two else None

    def from_strikes(self, factors: Factors, constants: Pair) -> Iterator[Sums]:
        """Each barrier's part, by carrying each strike's H through the passages."""
        passed, defect = {}, factors.defect
        for side, at_poles in constants.items():
            terms = times(at_poles * factors.pole_entering[-side][:, None], self.from_poles[side])
            if self.kinked:
                scale = factors.resolvent[-side] * factors.entering[-side]
                terms += times(self.kinks[side] * scale[:, None], self.across[side])
            passed[side] = terms * factors.leaving[side][:, None]
        if self.corridor:
            passed, residual = self.corridor.forward(passed, factors)
            defect = defect + residual
        for side, coefficients in passed.items():
            yield self.sums[side](coefficients, defect)

    def from_spots(self, factors: Factors, constants: Pair) -> Iterator[Sums]:
        """The same, by carrying each spot's exponentials back through them."""
        alone = {side: factors.leaving[side][:, None] * self.sums[side].terms for side in constants}
        worth, defect = alone, factors.defect
        if self.corridor:
            worth, residual = self.corridor.backward(alone, factors)
            defect = defect + residual
        for side, at_poles in constants.items():
            parts = (
                (at_poles * factors.pole_entering[-side][:, None]).transpose(0, 2, 1),
                self.from_poles[side].T,
                self.across[side].T,
                (factors.resolvent[-side] * factors.entering[-side])[:, None],
                self.kinks[side].T,
            )
            moduli = np.abs(worth[side])
            moduli = np.concatenate([moduli, moduli * self.sums[side].shaken], axis=1)
            value, sizes = _entered(worth[side], *parts), _entered(moduli, *map(np.abs, parts))
            yield self.sums[side].gathered(value, sizes, defect)


def _entered(worth: Any, poles: Any, to_poles: Any, across: Any, scale: Any, kinks: Any) -> Any:
    """Each row of `worth` against each strike's H, at the poles and on the other contour."""
    return times(worth, to_poles) @ poles + times(times(worth, across) * scale, kinks)
