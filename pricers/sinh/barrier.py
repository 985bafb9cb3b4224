"""A knock-out, as the European option less what that is worth when the path first leaves.

In the Laplace transform the European option is the payoff's resolvent H. Above the upper barrier u
it is a sum of exponentials e^{s(y − u)} on S, and each is worth, at the first passage from x,

    ∫_T e^{t(x − u)} φ₊(t) / (φ₊(s)(t − s)) dt/2πi,

which is a sum of exponentials on T. The lower barrier is the mirror image. With two barriers, the
sums A of the upper and B of the lower solve A = passage(H − B) and B = passage(H − A).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.claim import Claim
from pricers.sinh.factors import Factors, Kernel
from pricers.sinh.law import LEFT, RIGHT, SIDES, Contour, Contours, Law
from pricers.sinh.transform import EPS, Exponentials, Sums, Transform, added, exact

# A strike this near to a barrier differs from it only by rounding.
_SAME_PLACE = 1e-15
_USUAL_ITERATIONS, _MOST_ITERATIONS = 8, 60
# A direct solve costs about as much as iterating for one strike in this many nodes.
_NODES_PER_STRIKE = 12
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
        strikes, both = self.shape[2], near[LEFT].nodes.size * near[RIGHT].nodes.size
        if len(self.barriers) == 1:
            return strikes * both
        s, t = (self.within(side, near[side], self.width, depth).nodes.size for side in SIDES)
        iterated = strikes * _USUAL_ITERATIONS * (2 * s * t + 100 * t)
        return 4 * strikes * both + (
            t * t * (s + t + strikes) if _directly(strikes, t) else iterated
        )

    def _kink(self, s: Complex) -> Complex:
        """The transform of what the payoff adds above the strike, with a row for each strike."""
        claim = self.claim
        if claim.digital:
            return np.outer(self.inside * (1.0 if claim.call else -1.0), 1 / s)
        return np.outer(self.inside * np.exp(claim.k), 1 / (s * (s - 1)))

    def on(self, kernel: Kernel, depth: float) -> Callable[[Factors], Sums]:
        claim, near, poles = self.claim, kernel.near, kernel.poles
        between = kernel.between()
        across = {RIGHT: between, LEFT: between.T}
        sums, kinks, from_poles = {}, {}, {}
        for side, level in self.barriers.items():
            own, other = near[side].nodes, near[-side]
            sums[side] = Exponentials(own, claim.x - level, claim.orders, np.abs(claim.x))
            from_poles[side] = side / (own - poles[:, None])
            apart = np.where(self.inside, level - claim.k, 0.0)[:, None]
            kinks[side] = self._kink(other.nodes) * other.weights * np.exp(apart * other.nodes)

        def transform(factors: Factors) -> Sums:
            constants, sure = self._constants(factors)
            passed = {}
            for side in self.barriers:
                worth = _times(
                    constants[side] * factors.pole_entering[-side][:, None], from_poles[side]
                )
                if self.direct_needs_contours:
                    scale = factors.resolvent[-side] * factors.entering[-side]
                    worth += _times(kinks[side] * scale[:, None], across[side])
                passed[side] = worth * factors.leaving[side][:, None]
            defect = factors.defect
            if len(passed) == 2:
                tolerance = max(math.exp(-depth), EPS)
                passed, residual = self._reflected(passed, factors, near, between, tolerance)
                defect = defect + residual
            total = np.zeros((len(sure), *self.shape), np.complex128)
            total[:, 0] = -sure[:, None, :]
            result = exact(total)
            for side, coefficients in passed.items():
                result = added(result, sums[side](-coefficients, defect))
            return result

        return transform

    def _constants(self, factors: Factors) -> tuple[dict[int, Complex], Complex]:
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

    def _reflected(
        self,
        alone: dict[int, Complex],
        factors: Factors,
        near: Contours,
        between: Complex,
        tolerance: float,
    ) -> tuple[dict[int, Complex], Real]:
        """The sums of both barriers from those of each `alone`, and the solve's residual."""
        decay = {side: np.exp(-side * self.width * near[side].nodes) for side in SIDES}
        crossing = {side: _middle(decay[side], tolerance) for side in SIDES}
        s, t = crossing[LEFT], crossing[RIGHT]
        # Each sum, moved by the width of the corridor, enters the other barrier's passage.
        moved = {
            side: (decay[side] * factors.entering[side])[:, None, crossing[side]] for side in SIDES
        }
        leaving = {side: factors.leaving[side][:, None] for side in SIDES}
        via = {side: moved[side] * leaving[side][..., crossing[side]] for side in SIDES}
        up = np.ascontiguousarray(between[s, t])
        lower, upper = (moved[side] * alone[side][..., crossing[side]] for side in SIDES)
        start = upper - via[RIGHT] * _times(lower, up)
        if _directly(self.shape[2], up.shape[1]):
            trips = (up.T * via[LEFT]) @ up * via[RIGHT]
            system = np.eye(up.shape[1]) - trips.transpose(0, 2, 1)
            upper = np.linalg.solve(system, start.transpose(0, 2, 1)).transpose(0, 2, 1)
            residual = np.zeros(len(start))
        else:
            upper, residual = _fixed_point(
                lambda z: via[RIGHT] * _times(via[LEFT] * _times(z, up.T), up), start, tolerance
            )
        down = alone[LEFT] - leaving[LEFT] * _times(upper, between[:, t].T)
        back = _times(moved[LEFT] * down[..., s], between[s])
        return {LEFT: down, RIGHT: alone[RIGHT] - leaving[RIGHT] * back}, residual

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
                for whole, each in zip(result, part, strict=True):
                    whole[:, *cells] += each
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
        terms = 2 * weights[:count] * self._kink(s)[strikes] * np.exp(ahead[:, None] * s + logs)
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


def _directly(strikes: int, nodes: int) -> bool:
    return strikes * _NODES_PER_STRIKE > nodes


def _times(rows: Complex, matrix: Complex) -> Complex:
    """A stack of rows times a matrix, as one product."""
    rates, strikes, nodes = rows.shape
    return (rows.reshape(rates * strikes, nodes) @ matrix).reshape(rates, strikes, matrix.shape[1])


def _middle(decay: Complex, tolerance: float) -> slice:
    """The run of nodes at which the decay has not yet fallen under the tolerance."""
    kept = np.flatnonzero(np.abs(decay) >= tolerance * np.abs(decay).max(initial=0.0))
    return slice(kept[0], kept[-1] + 1) if kept.size else slice(0, 0)


def _fixed_point(
    trip: Callable[[Complex], Complex], start: Complex, tolerance: float
) -> tuple[Complex, Real]:
    """Solve z = start + trip(z) for every λ and strike at once, by conjugate residuals.

    The plain series is slow in a narrow corridor. But only a few of the eigenvalues of `trip` are
    far from 0, and each step removes about one. The residual is relative, and by λ.
    """
    scale = _norm(start)
    residual = start / scale
    solution = np.zeros_like(start)
    history: list[tuple[Complex, Complex, Complex]] = []
    for _ in range(_MOST_ITERATIONS):
        left = _norm(residual)
        if not left.max() > tolerance:
            break
        direction = residual / left
        image = direction - trip(direction)
        for earlier, its_image, conjugate in history:
            overlap = _dot(conjugate, image)
            image -= overlap * its_image
            direction -= overlap * earlier
        # A system that is solved already takes no more steps: they would only add rounding.
        length = np.where(left > tolerance, _norm(image), np.inf)
        direction /= length
        image /= length
        history.append((direction, image, image.conj()))
        step = _dot(history[-1][2], residual)
        solution += step * direction
        residual -= step * image
    return solution * scale, _norm(residual).max(axis=(1, 2))


def _dot(first: Complex, second: Complex) -> Complex:
    return (first[..., None, :] @ second[..., None])[..., 0]


def _norm(z: Complex) -> Real:
    """Each row's length, kept off 0 so that it can divide."""
    parts = np.ascontiguousarray(z).view(np.float64)
    return np.sqrt(np.einsum("...n,...n", parts, parts))[..., None] + 1e-150
