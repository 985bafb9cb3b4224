"""The inverse z-transform of Abate and Whitt."""

import math

import numpy as np

from pricers.arrays import Complex, Real

GAMMA = 6
"""The contour's radius is 10^(−γ/n). Aliasing is 10^(−2γ), and rounding grows by 10^γ."""

_TERMS, _AVERAGED = 12, 20
MAX_NODES = _TERMS + _AVERAGED + 1

# Euler summation averages the partial sums 12 … 32 binomially; these are the terms' net weights.
_BINOMIAL = np.array([math.comb(_AVERAGED, j) for j in range(_AVERAGED + 1)]) / 2**_AVERAGED
_EULER = np.concatenate([np.ones(_TERMS), np.cumsum(_BINOMIAL[::-1])[::-1]])


def contour(n: int) -> tuple[Complex, Real]:
    """Nodes z and weights w such that f_n ≈ Σ w Re f̃(z), where f̃(z) = Σ f_m z^m and n ≥ 1.

    Up to n = 32 this is the trapezoidal rule on half a circle. Beyond, it is that rule's first 33
    terms under Euler summation, so the work does not grow with n.
    """
    if n < MAX_NODES:
        weights = np.ones(n + 1)
        weights[-1] /= 2
    else:
        weights = _EULER.copy()
    weights[0] /= 2
    weights[1::2] *= -1
    radius = 10 ** (-GAMMA / n)
    nodes = radius * np.exp(1j * math.pi / n * np.arange(weights.size))
    return nodes, weights / (n * radius**n)
