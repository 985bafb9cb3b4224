"""Inversion on the vertical line in λ, for exponents that leave no angle for a hyperbola.

The trapezoid rule on that line is the Fourier series of the damped value, as a function of time.
The value is not smooth at time 0, nor when the drift alone would reach a barrier. A filter confines
the harm to the neighbourhood of those times, which shrinks as terms are added. Terms are added in
blocks, each with its own contours, since the channel that they need moves up with λ.
"""

import math
from itertools import pairwise

import numpy as np

from pricers.arrays import Complex, Real
from pricers.sinh.channels import HEIGHT_RATIO, Samples
from pricers.sinh.law import SIDES
from pricers.sinh.transform import (
    Budget,
    Estimate,
    OutOfWorkError,
    Sums,
    Transform,
    joined,
    require_analytic,
    weighted,
)

# The damping e^{−ct} magnifies rounding by at most the exponential of this.
_DAMPING = 6.5
# The least depth without Greeks and with them, and the greatest.
_SHALLOWEST, _DEEPEST = (14.0, 22.0), 32.0
# The count of terms grows by this factor. Filters that end at these shares of it are compared.
_GROWTH = 1.5
_SHARES = (1.0, 0.82, 0.67, 0.55, 0.45)
# A filter leaves alone the terms that turn fewer times than this before the earliest time.
_FLAT = 2.5
# At a jump of the value, the error is four times what the last third of the terms adds.
_CAUTION = 6.0
# If those terms shrink by less than this, the series may not converge. A price's always does.
_STALLED, _STALLED_CAUTION = 0.85, np.array([20.0, 1e4, 1e4])
# A second rule is deeper than the first by this much, and lies elsewhere in the channel.
_DEEPER = 4.0
_PLACES = (0.45, 0.5)
# A defect of more than this many times exp(−depth) sends the contours nearer to the vertical.
_USUAL_DEFECT, _RETREATS = 300.0, (1.0, 0.5, 0.25)
# The factors are resolved up to this |s| at least, even if only their values at the poles count.
_LEAST_NEAR = 100.0
# Once the price has converged, the Greeks get this many more blocks.
_BLOCKS_FOR_GREEKS = 4
# The direct part's contours end where ln |Ψ| has fallen this far, or the drift's rounding is 1e-3.
_FADED, _FREQUENCIES = -150.0, 2.0 ** np.arange(-10.0, 46)

_ROUGH = "the drift alone reaches a barrier or the strike at about the maturity"


def on_the_line(transform: Transform, times: Real, tolerance: float, budget: Budget) -> Estimate:
    """The values at times that are within a small factor of each other."""
    shallowest = _SHALLOWEST[transform.shape[0] > 1]
    depth = min(max(math.log(transform.bound.max() / tolerance) + 5, shallowest), _DEEPEST)
    value, error = _direct(transform, min(depth + 4, 36.0))
    if not transform.inverted:
        return Estimate(value[None], error[None])
    series = _Series(transform, times, depth, tolerance, budget)
    error = error + 2 * math.exp(-depth) * transform.typical
    series.extend()
    best, spare = None, _BLOCKS_FOR_GREEKS
    while True:
        total, truncation, floor = series.summed()
        found = Estimate(value + total, error + truncation + floor)
        best = found if best is None else _better(best, found)
        settled = transform.suffices(best, tolerance) | (3 * truncation <= floor + error)
        if settled.all():
            return best
        spare -= bool(settled[:, 0].all())
        if spare < 0:
            return best._replace(cause=_ROUGH)
        try:
            series.extend()
        except OutOfWorkError as spent:
            return best._replace(cause=f"{_ROUGH}: {spent}")


def _better(old: Estimate, new: Estimate) -> Estimate:
    """The newer values, except where more terms have only added rounding."""
    keep = (old.error < new.error) & (np.abs(old.value - new.value) <= old.error)
    keep[:, 1:] = False
    value, error = np.where(keep, old.value, new.value), np.where(keep, old.error, new.error)
    return new._replace(value=value, error=error)


def _direct(transform: Transform, depth: float) -> tuple[Real, Real]:
    """The part with no inversion and its error. With the drift taken out, its contours can bend."""
    if not transform.direct_needs_contours:
        found = transform.direct({}, 0.0)
        return found.value.real, found.noise
    law, T = transform.law, transform.law.paths.T
    alive = np.flatnonzero(T * law.paths.process.envelope(_FREQUENCIES + 0j) > _FADED)
    top = float(_FREQUENCIES[min(alive.max(initial=0) + 1, _FREQUENCIES.size - 1)])
    velocity = float(law.kappa(np.array([1j * top]))[0].imag / top)
    samples = {}
    for side in SIDES:
        level = law.at_anchor[side] - velocity * law.anchor[side] + 2 / T
        samples[side] = Samples(law, side, level, top, velocity)
    rooms = {side: each.room() for side, each in samples.items()}
    rough, fine = (
        transform.direct(
            {side: samples[side].contour((rooms[side],) * 2, deep, top, place) for side in SIDES},
            velocity,
        )
        for deep, place in zip((depth, depth + _DEEPER), _PLACES, strict=True)
    )
    return fine.value.real, np.abs(fine.value - rough.value) + fine.noise


class _Series:
    """The transform at λ = c + 2πin/period, for n = 0, 1, …"""

    def __init__(
        self, transform: Transform, times: Real, depth: float, tolerance: float, budget: Budget
    ) -> None:
        self.transform, self.times, self.budget = transform, times, budget
        self.tolerance = tolerance
        last = float(times.max())
        self.period = last * max(2.0, depth / _DAMPING)
        # The value one period later comes back, damped by exp(−depth).
        self.c = transform.abscissa + depth / self.period
        self.depth = min(depth + 2, _DEEPEST)
        self._sharpness = depth + depth * last / self.period / 2
        cycles = self.period / float(times.min())
        self._flat = math.ceil(_FLAT * cycles)
        self._first = self._flat + math.ceil(0.7 * self._sharpness * cycles)
        level = transform.abscissa + 0.9 * depth / self.period
        nearest = min(*transform.distances.values(), 1e-3)
        top = math.exp(self.depth + 2 * _DEEPER) * 100 / nearest
        self._samples = {side: Samples(transform.law, side, level, top) for side in SIDES}
        shape = 0, *transform.shape
        self._terms = Sums(np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape))
        self._between = np.zeros(shape, np.complex128)
        """A second series, at n + ½ and on coarser contours. In its sum, what comes back from a
        period later has the other sign. So the two sums differ by both kinds of error."""

    def _lam(self, n: Real) -> Complex:
        return self.c + 2j * math.pi / self.period * n

    def _weights(self, n: Real) -> Complex:
        growth: Complex = np.exp(self.times[:, None] * self._lam(n))
        return growth * np.where(n, 2.0, 1.0) / self.period

    def extend(self) -> None:
        """Add a block of terms. Raises OutOfWorkError if the budget does not allow it."""
        have = len(self._between)
        n = np.arange(have, max(math.ceil(_GROWTH * have), self._first), dtype=float)
        lam = self._lam(n)
        margin = 4 * math.pi / self.period + self.c - self.transform.abscissa
        low, high = lam[0].imag / HEIGHT_RATIO - margin, lam[-1].imag * HEIGHT_RATIO + margin
        # The room below the real axis is the room above it for the conjugates of the λ.
        rooms = {s: (x.room(-high, -low), x.room(low, high)) for s, x in self._samples.items()}
        cutoff = self.transform.cutoff(self.depth + _DEEPER)
        radii = (r.radius(self.transform.distances[s], cutoff) for s in SIDES for r in rooms[s])
        near = max(_LEAST_NEAR, *radii, *(rooms[side][0].widths[0] for side in SIDES))
        self.budget.spend(0.0, (have + n.size) * (6 * math.prod(self.transform.shape)))

        def terms(at: Real, depth: float, place: float) -> Sums:
            """A large defect means that the samples missed a zero, so the contours draw back."""
            for share in _RETREATS:
                contours = {
                    side: samples.contour(rooms[side], depth, near, share * place)
                    for side, samples in self._samples.items()
                }
                chunks = self.transform.chunks(self._lam(at), contours, depth, self.budget)
                found = joined(part for _, part in chunks)
                total = weighted(self._weights(at), found)
                usual = max(_USUAL_DEFECT * math.exp(-depth), 3e-13) * total.size[:, 0]
                if np.all(total.noise[:, 0] <= np.maximum(self.tolerance / 8, usual)):
                    break
            require_analytic(total, self.transform.bound, depth)
            return found

        between = terms(n + 0.5, self.depth, _PLACES[0]).value
        self._terms = joined([self._terms, terms(n, self.depth + _DEEPER, _PLACES[1])])
        self._between = np.concatenate([self._between, between])

    def summed(self) -> tuple[Real, Real, Real]:
        """The filtered sum, its error from the terms left out, and its error from the rest."""
        count = len(self._between)
        n = np.arange(float(count))
        weights = self._weights(n)
        ends = (self._flat + round(share * (count - self._flat)) for share in _SHARES)
        filters = [_filter(count, self._flat, end, self._sharpness) for end in ends]
        total = weighted(weights * filters[0], self._terms)
        second = np.tensordot(self._weights(n + 0.5) * filters[0], self._between, 1)
        changed = np.abs(second.real - total.value.real)
        floor = total.noise + changed + math.exp(-self.depth - _DEEPER) * total.size
        # The imaginary parts count too: they show a jump that the real part passes midway.
        bands = [
            np.abs(np.tensordot(weights * (wide - narrow), self._terms.value, 1))
            for wide, narrow in pairwise(filters)
        ]
        last, before = bands[0] + bands[1], bands[2] + bands[3]
        ratio = np.where(last > floor, last / np.maximum(before, 1e-300), 0.0)
        stalled = _STALLED_CAUTION[: self.transform.shape[0], None, None]
        caution = np.where(ratio < _STALLED, np.maximum(2 * ratio / (1 - ratio), _CAUTION), stalled)
        return total.value.real, caution * last, floor


def _filter(size: int, start: int, end: int, sharpness: float) -> Real:
    """Falls from 1 at `start` to 0 at `end`, as the integral of a Kaiser window."""
    across = (2 * np.arange(end - start) + 1) / (end - start) - 1
    window = np.zeros(size)
    window[start:end] = np.i0(sharpness * np.sqrt(1 - across**2))
    tail: Real = np.cumsum(window[::-1])[::-1]
    return tail / float(tail[0])
