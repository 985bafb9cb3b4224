"""Bounds on the errors of a Fourier grid, known before anything is solved on it.

On a grid, the recursion is exact for another process: the damped one, wrapped on a circle of
length 2·x_max and with Ψ cut off at ξ_max. Each change perturbs one step's operator by a known
amount, and N steps add those up. θ = −α is the tilt.
"""

import math

import numpy as np

from pricers.accuracy.window import Window
from pricers.limits import MAX_M
from pricers.problem import Problem

EPS = 2.0**-52

# Grid indices at which |Ψ| is sampled, about 9% apart.
_INDEX = np.unique(np.round(np.geomspace(1, MAX_M, 180)))
_LOG_GAP = np.append(np.diff(np.log(_INDEX)), 50.0)
_GAP = np.append(np.diff(_INDEX), 0.0)
_INVERSE_GAP = np.append(-np.diff(1 / _INDEX), 1 / _INDEX[-1])


def circle(problem: Problem, window: Window, slack: float) -> tuple[float, float, float]:
    """The least x_max that wraps at most `slack` each way, its tilt, and the damped price's size.

    One step wraps if it is longer than the gap that the window leaves on the circle. By Chernoff,
    that has the damped weight exp(κ(s)/N − |s − θ|·gap).
    """
    s, kappa, N = window.tails.s, window.tails.kappa, problem.N
    size = kappa + window.c
    if window.rebate:
        size += math.log(N)
    # Rounding grows with the damped size and the tilt, so tilt only as far as the slack allows.
    noise = size + np.log(N + 16 + s * s * window.reach / 8)
    usable = noise <= max(noise.min() + 1.5, math.log(slack / (8 * EPS)))
    tilt, size = s[usable, None], size[usable, None]
    if N == 1:
        # The start is known, so the bound can count from the payoff's support.
        cost, span = kappa + window.c, 0.0
    else:
        cost, span = size + (kappa - kappa[usable, None]) / N + math.log(N), window.length
    speed = (s - tilt) / np.maximum(cost - math.log(slack / 2), 1.0)
    slowest = np.minimum(speed.max(axis=1), -speed.min(axis=1))
    best = slowest.argmax()
    period = max(span + 1 / np.abs(slowest[best]), window.length)
    return float(period / 2), float(tilt[best, 0]), float(np.exp(size[best, 0]))


def points_needed(problem: Problem, x_max: float, tilt: float, slack: float) -> float:
    """The least M whose truncation error is at most `slack` times the damped size, or infinity.

    The option's value keeps the payoff's variation, so its transform is at most 2/ξ. The first date
    then loses (2/π)∫|Ψ|/ξ beyond ξ_max, and each later one, by Cauchy-Schwarz against the density,
    2‖Ψ‖₂·((1/π)∫|Ψ|²/ξ²)^½. The integrals are upper sums, and the last sample stands for the rest.
    """
    h = math.pi / x_max
    decay = problem.process.envelope(np.append(0.0, h * _INDEX) - 1j * tilt)
    modulus = np.exp(problem.dt * (decay[1:] - decay[0]))
    square = modulus * modulus
    norm = math.sqrt(h / math.pi * (1.5 + float(square @ _GAP)))
    first = np.cumsum((modulus * _LOG_GAP)[::-1]) / math.pi
    later = np.sqrt(np.cumsum((square * _INVERSE_GAP)[::-1]) / (math.pi * h))
    enough = np.count_nonzero(first + (problem.N - 1) * norm * later <= slack / 2)
    return 2 * float(_INDEX[-enough] + 1) if enough else math.inf
