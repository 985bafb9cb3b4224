"""The orders s at which a process's moments are sampled, and κ(s) = ln E[exp(s x_T)] at each."""

import math
import sys
from typing import Any

import numpy as np

from pricers import jit
from pricers.arrays import Complex, Real
from pricers.claim import Paths
from pricers.jit import C1, R1, scalar_loop
from pricers.processes import sampling

# Orders are of use until one step's κ bends enough to bound a tail by e^−40, which is under
# rounding. On a scan by factors of 3, κ(3s) − 3κ(s) is then 27 for a Gaussian.
_SCAN_RATIO, _BEND = 3.0, 27.0
_SCAN = tuple(_SCAN_RATIO**n for n in range(-6, 30))
# A strip that ends sooner than this is of use all the way, and needs no scan.
_SHORT_STRIP = 64.0
# Orders are sampled at fractions of that reach. Heavy tails need them dense near its end. Light
# tails need a geometric series down from there, to an order of about ½, and of five terms at least.
_DENSE = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995)
_RATIO, _SMALLEST, _LEAST_TERMS, _MOST_TERMS = 1.6, 0.5, 5, 60
# The orders from cash to the stock, which every process has.
_BETWEEN = (0.0, 0.25, 0.5, 0.75, 1.0)


@jit.chosen
def loops() -> Any:
    """The loops of this module, plain or compiled."""
    return jit.scalar_loops(sys.modules[__name__])


def sampled(paths: Paths) -> tuple[Real, Real]:
    """Rising orders, with 0 and 1 among them, and κ without cash dividends, where it is finite."""
    process, drift, T, chosen = paths.process, paths.drift, paths.T, loops()
    low, high = process.strip
    down, up = -low, high - 1
    if max(down, up) >= _SHORT_STRIP:
        xi = chosen.scan(down, up)
        kappa = chosen.cumulants(xi, sampling.exponent(process, xi), drift, T)[1]
        down, up = chosen.reaches(down, up, xi, kappa, _BEND * paths.N)
    xi = chosen.orders(down, up)
    s, kappa, overflows = chosen.cumulants(xi, sampling.exponent(process, xi), drift, T)
    if overflows:
        finite = np.isfinite(kappa)
        return s[finite], kappa[finite]
    return s, kappa


@scalar_loop("f8", "f8")
def scan(down: float, up: float) -> Complex:
    """ξ = −is along the scan: first below 0 and then above 1, within so much room on each side."""
    xi, count = np.empty(2 * len(_SCAN), np.complex128), 0
    for side, room in ((-1, down), (1, up)):
        for distance in _SCAN:
            if distance < room:
                xi[count], count = complex(0.0, -(max(side, 0) + side * distance)), count + 1
    return xi[:count]


@scalar_loop("f8", "f8", C1, R1, "f8")
def reaches(down: float, up: float, xi: Complex, kappa: Real, bend: float) -> tuple[float, float]:
    """How far below 0, and how far above 1, orders are of use, from κ along the `scan`."""
    below, above, first = min(down, _SCAN[-1]), min(up, _SCAN[-1]), 0
    while first < len(xi) and xi[first].imag > 0:
        first += 1
    for n in range(len(xi) - 1, 0, -1):
        if n != first and not kappa[n] - _SCAN_RATIO * kappa[n - 1] < bend:
            if n < first and down >= _SHORT_STRIP:
                below = _SCAN[n]
            elif n > first and up >= _SHORT_STRIP:
                above = _SCAN[n - first]
    return below, above


@scalar_loop("f8", "f8")
def orders(down: float, up: float) -> Complex:
    """ξ = −is at rising orders s, which reach so far below 0 and so far above 1."""
    xi, count = np.empty(2 * (_MOST_TERMS + len(_DENSE)) + len(_BETWEEN), np.complex128), 0
    for side, reach in ((-1, down), (1, up)):
        if side > 0:
            for order in _BETWEEN:
                xi[count], count = complex(0.0, -order), count + 1
        if reach:
            wanted = math.ceil(math.log(reach * _DENSE[0] / _SMALLEST) / math.log(_RATIO))
            terms = min(max(_LEAST_TERMS, wanted), _MOST_TERMS)
            for step in range(terms + len(_DENSE)):
                n = step - terms if side > 0 else len(_DENSE) - 1 - step
                share = _DENSE[n] if n >= 0 else _DENSE[0] * math.pow(_RATIO, n)
                xi[count], count = complex(0.0, -(max(side, 0) + side * share * reach)), count + 1
    return xi[:count]


@scalar_loop(C1, C1, "f8", "f8")
def cumulants(xi: Complex, psi: Complex, drift: float, T: float) -> tuple[Real, Real, bool]:
    """s and κ(s) from ξ = −is and ψ(ξ), and whether any κ has overflowed. That one is never NaN."""
    s, kappa, overflows = np.empty(len(xi)), np.empty(len(xi)), False
    for n in range(len(xi)):
        order = 0.0 - xi[n].imag
        value = T * (drift * order + psi[n].real)
        s[n], kappa[n] = order, math.inf if math.isnan(value) else value
        overflows = overflows or not math.isfinite(value)
    return s, kappa, overflows
