"""FGM's loops: `Equations` solved one contour node at a time, with one pass between two FFTs.

Restricting to the half-line beyond b is restricting to that beyond 0 between two shifts. So e^{ibξ}
goes into the factors of Φ, and one Hilbert transform serves the factorisation and both barriers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.compiled import sinc
from pricers.fourier.transforms.compiled.fft import PAD, aligned
from pricers.fourier.transforms.compiled.functions import exp, log
from pricers.fourier.transforms.compiled.lanes import Lanes, Reals
from pricers.fourier.transforms.compiled.pointwise import interleaved, pointwise
from pricers.fourier.transforms.compiled.samples import phases
from pricers.fourier.transforms.compiled.sinc import TABLES, Tables, hilbert, unfold
from pricers.fourier.transforms.equations import Equations, Solution
from pricers.jit import C1, C2, C3, R1, R4, loop

# Compiled code cannot be interrupted, so it returns to Python after about this many points.
_POINTS_PER_CALL = 2**20
_WORK_FUNCTIONS = 7
_NO_FACTORS = np.ones((2, 0), np.complex128)


def solve(equations: Equations, nodes: Complex) -> Solution:
    M, sources, weights = equations.M, equations.sources, equations.weights
    ends = equations.lower * equations.h, equations.upper * equations.h
    factors = _NO_FACTORS if equations.factors is None else equations.factors
    sigma, n = np.ascontiguousarray(equations.sigma, np.float64), sinc.signal_length(M)
    given = _unfolded(*ends, equations.step, sigma, factors, sources, weights, n)
    tools: Any = (*given, sinc.tables(M))
    sums = np.empty((nodes.size, len(sources), len(weights)), np.complex128)
    iterations, settled = np.zeros(nodes.size, np.int64), np.empty(nodes.size, np.bool_)
    settled.fill(True)
    side, stride = equations.side, max(1, _POINTS_PER_CALL // (M * equations.max_iterations))
    for start in range(0, nodes.size, stride):
        some = slice(start, start + stride)
        if side:
            _one_barrier(sums[some], nodes[some], side, *tools)
        else:
            limits = (equations.tol, equations.max_iterations)
            _two_barriers(sums[some], iterations[some], settled[some], nodes[some], *limits, *tools)
    return Solution(sums, iterations, settled)


@loop("f8", "f8", C1, R1, C2, C2, C2, "i8")
def _unfolded(
    lower: float,
    upper: float,
    step: Complex,
    sigma: Real,
    factors: Complex,
    sources: Complex,
    weights: Complex,
    n: int,
) -> tuple[Real, ...]:
    """The shifts, the step with σ and the largest weight, the sources, the weights, and room."""
    size, first = step.size, 5 + len(sources)
    last = first + len(weights)
    room = aligned((last + _WORK_FUNCTIONS) * 8 * (n + PAD))
    whole = room.reshape((last + _WORK_FUNCTIONS, 4, 2, n + PAD))
    for row, angle in enumerate((lower, upper)):
        half = phases(angle if math.isfinite(angle) else 0.0, size)
        for j in range(factors.shape[1]):
            half[j] *= factors[row, j]
        unfold(whole[row], half, 1.0)
    unfold(whole[2], step, 0.0)
    for j in range(size):
        half[j] = sigma[j]
    unfold(whole[3], half, 0.0)
    for j in range(size):
        largest = 0.0
        for row in range(len(weights)):
            largest = max(largest, weights[row, j].real ** 2 + weights[row, j].imag ** 2)
        half[j] = math.sqrt(largest)
    unfold(whole[4], half, 0.0)
    for row in range(5, last):
        unfold(whole[row], sources[row - 5] if row < first else weights[row - first], 0.0)
    return whole[:2], whole[2:5], whole[5:first], whole[first:last], whole[last:]


@interleaved
def _log_Phi(z: Lanes, step: Lanes) -> tuple[Lanes]:
    return (log(1 - z * step),)


@interleaved
def _exp_part(f: Lanes, Hf: Lanes, side: Reals) -> tuple[Lanes]:
    return (exp(f * 0.5 + Hf * side),)


@pointwise
def _shifted(plus: Lanes, z: Lanes, step: Lanes, lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes]:
    """Φ₊e^{iuξ} and Φ₋e^{ilξ}."""
    return plus * upper, (1 - z * step) / plus * lower


@pointwise
def _start(source: Lanes, sigma: Lanes, factor: Lanes) -> tuple[Lanes]:
    return (source / factor * sigma.re,)


@pointwise
def _below(
    f: Lanes, Hf: Lanes, source: Lanes, sigma: Lanes, plus: Lanes, minus: Lanes
) -> tuple[Lanes, Lanes]:
    """S − J_l, and what J_u is a part of."""
    rest = source - (f * 0.5 - Hf) * minus
    return rest, rest / plus * sigma.re


@pointwise
def _above_first(
    f: Lanes, Hf: Lanes, rest: Lanes, plus: Lanes, source: Lanes, sigma: Lanes, minus: Lanes
) -> tuple[Lanes, Lanes]:
    """What the next J_l is a part of, and ΦG."""
    J_u = (f * 0.5 + Hf) * plus
    return (source - J_u) / minus * sigma.re, rest - J_u


@pointwise
def _above(
    f: Lanes,
    Hf: Lanes,
    rest: Lanes,
    plus: Lanes,
    z: Lanes,
    step: Lanes,
    old: Lanes,
    weight: Lanes,
    tol: Reals,
) -> tuple[Lanes, Lanes, Reals]:
    """J_u, the new ΦG, and a count of the points where F moved by `tol` or more."""
    J_u = (f * 0.5 + Hf) * plus
    new, bound = rest - J_u, (1 - z * step).norm() * (tol * tol)
    return J_u, new, ((new - old) * weight.re).norm().if_below(bound, 0.0, 1.0)


@pointwise
def _over_Phi(f: Lanes, z: Lanes, step: Lanes, weight: Lanes) -> tuple[Lanes, Lanes]:
    """G from ΦG, and `_dot` with it."""
    G = f / (1 - z * step)
    return G, G * weight


@pointwise
def _again(source: Lanes, J_u: Lanes, sigma: Lanes, minus: Lanes) -> tuple[Lanes]:
    return ((source - J_u) / minus * sigma.re,)


@pointwise
def _single(outer: Lanes, z: Lanes, step: Lanes, shift: Lanes) -> tuple[Lanes, Lanes]:
    """What G is a multiple of the restriction by, and the other factor of Φ, both shifted."""
    times = shift / outer
    return times, (1 - z * step) * times


@pointwise
def _alive(f: Lanes, Hf: Lanes, side: Reals, times: Lanes) -> tuple[Lanes]:
    return ((f * 0.5 + Hf * side) * times,)


@pointwise
def _dot(G: Lanes, weight: Lanes) -> tuple[Lanes]:
    return (G * weight,)


@loop(C3, C1, "f8", R4, R4, R4, R4, R4, TABLES, borrows=True)
def _one_barrier(
    sums: Complex,
    nodes: Complex,
    side: float,
    shifts: Real,
    common: Real,
    sources: Real,
    weights: Real,
    work: Real,
    tables: Tables,
) -> None:
    step, sigma, shift = common[0], common[1], shifts[0 if side > 0 else 1]
    f, Hf, scratch, times, inner = work[0], work[1], work[2], work[3], work[4]
    for node, z in enumerate(nodes):
        _log_Phi((f,), (z, step))
        hilbert(Hf, f, scratch, tables)
        _exp_part((f,), (f, Hf, side))
        _single((times, inner), (f, z, step, shift))
        for s in range(len(sources)):
            _start((f,), (sources[s], sigma, inner))
            hilbert(Hf, f, scratch, tables)
            _alive((f,), (f, Hf, side, times))
            for w in range(len(weights)):
                sums[node, s, w] = _dot((), (f, weights[w]))


@loop(C3, "i8[::1]", "b1[::1]", C1, "f8", "i8", R4, R4, R4, R4, R4, TABLES, borrows=True)
def _two_barriers(
    sums: Complex,
    iterations: NDArray[np.int64],
    settled: NDArray[np.bool_],
    nodes: Complex,
    tol: float,
    most: int,
    shifts: Real,
    common: Real,
    sources: Real,
    weights: Real,
    work: Real,
    tables: Tables,
) -> None:
    step, sigma, largest, lower, upper = common[0], common[1], common[2], shifts[0], shifts[1]
    f, Hf, scratch, plus, minus = work[0], work[1], work[2], work[3], work[4]
    rest, G = work[5], work[6]
    for node, z in enumerate(nodes):
        _log_Phi((f,), (z, step))
        hilbert(Hf, f, scratch, tables)
        _exp_part((f,), (f, Hf, 1.0))
        _shifted((plus, minus), (f, z, step, lower, upper))
        for s in range(len(sources)):
            source, moved = sources[s], 1 + 0j
            _start((f,), (source, sigma, minus))
            for count in range(1, (iterations[node] if s else most) + 1):
                if count > 2:
                    _again((f,), (source, f, sigma, minus))
                hilbert(Hf, f, scratch, tables)
                _below((rest, f), (f, Hf, source, sigma, plus, minus))
                hilbert(Hf, f, scratch, tables)
                if count == 1:
                    _above_first((f, G), (f, Hf, rest, plus, source, sigma, minus))
                else:
                    moved = _above((f, G), (f, Hf, rest, plus, z, step, G, largest, tol))
                if s == 0:
                    iterations[node], settled[node] = count, moved == 0
                    if settled[node]:
                        break
            sums[node, s, 0] = _over_Phi((G,), (G, z, step, weights[0]))
            for w in range(1, len(weights)):
                sums[node, s, w] = _dot((), (G, weights[w]))
