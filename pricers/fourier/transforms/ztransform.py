"""The inverse z-transform and the inverse Laplace transform of Abate and Whitt."""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real


class Contour(NamedTuple):
    """f_n ≈ Σ `weights`·Re f̃(`nodes`), where f̃(z) = Σ f_m z^m."""

    nodes: Complex
    weights: Real
    change: Real
    """The weights of what the last term changed in Euler summation: 0 if every term is summed."""


def contour(n: int, gamma: float, terms: int, averaged: int, growth: float = 1.0) -> Contour:
    """The rule for n ≥ 1 and for f_m that grow no faster than `growth`^m.

    It is the trapezoidal rule on half a circle of radius 10^(−γ/n)/`growth`. Aliasing is 10^(−2γ),
    and rounding grows by 10^γ. If n is above `terms` + `averaged`, the rule's alternating series is
    cut there, and its last `averaged` + 1 partial sums get a binomial average. That is Euler
    summation, whose work does not grow with n.
    """
    rows = _alternating(min(n, terms + averaged + 1), terms, averaged)
    radius = 10 ** (-gamma / n) / growth
    nodes = radius * np.exp(1j * math.pi / n * np.arange(rows.shape[1]))
    return Contour(nodes, *(rows / (n * radius**n)))


def bromwich(T: float, gamma: float, terms: int, averaged: int, rate: float = 0.0) -> Contour:
    """The like rule for f(T) from its Laplace transform, if f grows no faster than e^{`rate`·t}.

    It is the trapezoidal rule on a vertical line, and always needs Euler summation.
    """
    rows = _alternating(terms + averaged + 1, terms, averaged)
    nodes = rate + (gamma * math.log(10) + 1j * math.pi * np.arange(rows.shape[1])) / T
    scale = 10**gamma * math.exp(rate * T) / T
    return Contour(np.asarray(nodes, np.complex128), *(rows * scale))


@lru_cache(maxsize=64)
def _alternating(last: int, terms: int, averaged: int) -> Real:
    """The weights of the terms 0 … `last` of the series, and those of its last change."""
    if last <= terms + averaged:
        rows = np.zeros((2, last + 1))
        rows[0, :-1], rows[0, -1] = 1, 0.5
    else:
        rows = _euler(terms, averaged)
    rows[:, 0] /= 2
    rows[:, 1::2] *= -1
    return rows


def _euler(terms: int, averaged: int) -> Real:
    """Each term's net weight in the average; then its weights in that average's last change."""
    counts = accumulate(range(averaged), lambda c, j: c * (averaged - j) // (j + 1), initial=1)
    total = 2**averaged
    binomial = np.array([count / total for count in counts])
    rows = np.zeros((2, terms + averaged + 1))
    rows[0, :terms], rows[0, terms:] = 1, np.cumsum(binomial[::-1])[::-1]
    rows[1, terms:] = binomial
    return rows
