"""`Equations` solved on NumPy and `scipy.fft`, for a batch of contour nodes at a time.

Functions on the grid have the shape (2, M/2), after an axis of nodes if they depend on z: the
grid's first, third, … points, then its second, fourth, ….
"""

import math

import numpy as np
import scipy  # Its `fft` takes a while to load, and does so when first used.
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.circulant import smooth_length, split_columns
from pricers.fourier.transforms.elementary import exp
from pricers.fourier.transforms.equations import Equations, Solution

# Nodes are solved together as long as their arrays stay in a core's own cache.
_BATCH_POINTS = 8192


def split(half: Complex | Real) -> Complex:
    """Extend Hermitian values at j = 0 … M/2, along the last axis, to the whole grid."""
    whole = np.concatenate([half[..., :0:-1].conj(), half[..., :-1]], axis=-1)
    return np.ascontiguousarray(whole.reshape(*half.shape[:-1], -1, 2).swapaxes(-1, -2))


class HalfLines:
    """The sinc rule for the part of a function on either side of x = 0.

    It is a Toeplitz product with t_0 = ½, t_n = ±i/(πn) for odd n, and t_n = 0 for other n. Even
    points act on odd ones only, so it splits into two products of half the size.
    """

    def __init__(self, M: int) -> None:
        columns = split_columns(1j / (math.pi * np.arange(1, M, 2)), smooth_length(M))
        spectrum = scipy.fft.fft(columns, norm="forward")
        self._spectra = {1: spectrum, -1: -spectrum}

    def part(self, f: Complex, side: int) -> Complex:
        """The part on x > 0 if `side` is 1, and on x < 0 if it is −1. It overwrites f."""
        spectrum = scipy.fft.fft(f, self._spectra[side].shape[-1])
        spectrum *= self._spectra[side]
        f *= 0.5
        f += scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)[:, ::-1, : f.shape[-1]]
        return f

    def factors(self, Phi: Complex) -> tuple[Complex, Complex]:
        """Φ₊ and Φ₋. Φ must tend to 1 at the grid's ends and stay off the negative real axis."""
        log = np.empty_like(Phi)
        log.real = np.log(np.abs(Phi))
        log.imag = np.arctan2(Phi.imag, Phi.real)
        plus = exp(self.part(log, 1))
        return plus, Phi * np.reciprocal(plus)  # NumPy's complex division is three times slower.


def solve(equations: Equations, nodes: Complex) -> Solution:
    solver, rows = _Solver(equations), max(1, _BATCH_POINTS // equations.M)
    batches = [solver(nodes[start : start + rows]) for start in range(0, nodes.size, rows)]
    return Solution(*map(np.concatenate, zip(*batches, strict=True)))


class _Solver:
    """With e^{ibξ} in the factors of Φ, restricting at a barrier b is restricting at 0."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.lines = equations, HalfLines(equations.M)
        self.step, self.sigma = split(equations.step), split(equations.sigma)
        self.sources, self.weights = split(equations.sources), split(equations.weights)
        self.lower, self.upper = split(equations.shifts())
        self.largest = np.abs(self.weights).max(axis=0)

    def __call__(self, z: Complex) -> Solution:
        Phi = 1 - z[:, None, None] * self.step
        plus, minus = self.lines.factors(Phi)
        rounds, settled = np.zeros(z.size, np.int64), np.ones(z.size, np.bool_)
        if side := self.equations.side:
            inner, outer, shift = (
                (minus, plus, self.lower) if side > 0 else (plus, minus, self.upper)
            )
            before, after = self.sigma * np.reciprocal(inner * shift), shift * np.reciprocal(outer)
            G = [self.lines.part(source * before, side) * after for source in self.sources]
        else:
            factors = (plus * self.upper, minus * self.lower, np.reciprocal(Phi))
            first, rounds, settled = self._iterate(self.sources[0], *factors, None)
            G = [first, *(self._iterate(S, *factors, rounds)[0] for S in self.sources[1:])]
        # NumPy sums pairwise, which matters: the inversion magnifies rounding a millionfold.
        sums = [[(g * w).reshape(z.size, -1).sum(axis=1) for w in self.weights] for g in G]
        return Solution(np.moveaxis(np.array(sums), -1, 0), rounds, settled)

    def _iterate(
        self,
        S: Complex,
        plus: Complex,
        minus: Complex,
        inverse: Complex,
        given: NDArray[np.int64] | None,
    ) -> tuple[Complex, NDArray[np.int64], NDArray[np.bool_]]:
        """G, after the `given` rounds for each node or else on meeting tol; its rounds; if met."""
        part, count = self.lines.part, len(plus)
        out, rounds, settled = np.empty_like(plus), np.zeros(count, np.int64), np.zeros(count, bool)
        over_plus, over_minus = (self.sigma * np.reciprocal(factor) for factor in (plus, minus))
        active, J_u, G = np.arange(count), np.zeros_like(plus), np.full_like(plus, np.nan)
        for done in range(1, self.equations.max_iterations + 1):
            rest = S - part((S - J_u) * over_minus, -1) * minus
            J_u = part(rest * over_plus, 1) * plus
            G, before = (rest - J_u) * inverse, G
            rounds[active] = done
            if given is None:
                stops = (np.abs(G - before) * self.largest).max(axis=(1, 2)) < self.equations.tol
            else:
                stops = given[active] == done
            if stops.any():
                out[active[stops]], settled[active[stops]] = G[stops], True
                state = (active, J_u, G, plus, minus, inverse, over_plus, over_minus)
                active, J_u, G, plus, minus, inverse, over_plus, over_minus = (
                    a[~stops] for a in state
                )
                if not active.size:
                    break
        out[active] = G
        return out, rounds, settled
