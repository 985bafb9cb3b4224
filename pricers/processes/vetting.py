"""Check a process against what every Lévy exponent obeys.

Error bounds rest on `strip` and `envelope`, so a mistake in either would certify a wrong price.
With κ(s) = ψ(−is), the laws are these:

- ψ(0) = 0, ψ(−ξ̄) is the conjugate of ψ(ξ), and Re ψ(u − is) ≤ κ(s).
- Inside the strip κ is real, and its second and fourth derivatives are not negative. The fourth
  has no Brownian part, so it shows even a faint pole.
- An envelope of its own lies above Re ψ, and does not rise.
"""

import math
import numbers

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pricers.arrays import Complex, Real
from pricers.processes.base import LevyProcess, model_of, remembered
from pricers.validation import is_list, shown

# A breach counts from this fraction of 1 + |ψ|. An exponent may lose half its digits to
# cancellation or quadrature, and still be right.
_NOISE = 1e-7
# Orders s beyond 0 and 1: distances about 10% apart, then fractions that crowd to the strip's end.
_DISTANCES = np.geomspace(0.0503, 1.003e5, 150)
_NEAR_END = 1 - np.geomspace(0.47, 0.0013, 20)
_INSIDE = np.linspace(0.0, 1.0, 9)
# Beyond this κ is about to overflow, and no bound uses it.
_HUGE = 1e12
# Frequencies about 4% apart, on the lines s = 0 and s = 1. The first of each line is u = 0.
_FREQUENCIES = np.append(0.0, np.geomspace(0.1, 1e6, 400))
_LINES = _FREQUENCIES - 1j * np.array([[0.0], [1.0]])
# An envelope comes back if it regains this share of its fall. A ripple or two, as Re ψ often has,
# does no harm. It hides frequencies from the bounds if it regains _DEEP, or if it is
# still coming back at _LASTING times the first such frequency.
_COMEBACK, _DEEP, _LASTING = 0.25, 4.0, 8.0

# A process is known again by its values here, since it need be neither hashable nor immutable.
_PROBES = np.array([0, -1j, 0.7 - 0.5j, 23.0, 610.0])
_MOST_REMEMBERED = 2**16
_passed: set[tuple[type, float, float, bytes]] = set()

# Rounding is measured on short rows of points around these, midway between the orders 0 and 1.
# Differences of this order leave nothing else of a smooth function there.
_ROWS = np.array([[0.0], [1.1], [9.3], [77.0]]) - 0.5j + (1e-3 + 7e-4j) * np.arange(-12, 12)
_ORDER = 8


@np.errstate(all="ignore")
def vet(process: LevyProcess) -> None:
    """Raise a ValueError that names `strip`, `exponent` or `envelope` if one of them is wrong."""
    name = type(process).__name__
    low, high = _strip(process)
    probes = _values(process, "exponent", _PROBES)
    if not (abs(probes[0]) < 1e-9 and math.isfinite(probes[1].real)):
        raise ValueError(
            f"{name}'s exponent must be 0 at 0 and finite at -i, "
            f"not {probes[0]:g} and {probes[1]:g}"
        )
    key = type(process), low, high, probes.tobytes()
    if model_of(process) or key in _passed:
        return
    psi = _values(process, "exponent", _LINES)
    _check_lines(process, psi)
    _check_moments(process, low, high)
    if type(process).envelope is not LevyProcess.envelope:
        _check_envelope(process, psi)
    if len(_passed) >= _MOST_REMEMBERED:
        _passed.clear()
    _passed.add(key)


def cancellation(process: LevyProcess) -> float:
    """The absolute error of ψ near 0, beyond the last few places of its value.

    A textbook formula often subtracts terms that are far larger than ψ, as CGMY's does with a large
    M. The built-in ones are arranged not to.
    """
    return 0.0 if model_of(process) else _measured_cancellation(process)


@remembered
def _measured_cancellation(process: LevyProcess) -> float:
    psi = _values(process, "exponent", _ROWS)
    # Independent errors of size 1 leave differences of the size of this root.
    noise = np.abs(np.diff(psi, _ORDER)).max(axis=1) / math.sqrt(math.comb(2 * _ORDER, _ORDER))
    excess = noise - 4 * np.spacing(np.abs(psi).max(axis=1))
    return float(np.fmax.reduce(excess, initial=0.0))


def _strip(process: LevyProcess) -> tuple[float, float]:
    name, strip = type(process).__name__, process.strip
    if not (is_list(strip) and len(strip) == 2 and all(isinstance(s, numbers.Real) for s in strip)):
        raise ValueError(
            f"{name}'s strip must be a pair of numbers, as an attribute or a property, "
            f"not {shown(strip)}"
        )
    low, high = map(float, strip)
    if not low <= 0 < 1 < high:
        raise ValueError(
            f"{name}'s strip ({low:g}, {high:g}) must start at or below 0 and end above 1, "
            "for the forward price to be finite"
        )
    return low, high


def _values(process: LevyProcess, function: str, xi: Complex) -> Complex:
    try:
        values = getattr(process, function)(xi.flatten())
    except TypeError as error:
        error.add_note(f"{function} is given a complex NumPy array: use NumPy's functions on it.")
        raise
    if np.shape(values) != (xi.size,):
        raise ValueError(
            f"{type(process).__name__}'s {function} must return an array of its argument's shape, "
            f"not {shown(values)}"
        )
    return np.asarray(values, np.complex128).reshape(xi.shape)


def _noise(values: Complex | Real) -> Real:
    noise: Real = _NOISE * (1 + np.abs(values))
    return noise


def _check_lines(process: LevyProcess, psi: Complex) -> None:
    name = type(process).__name__
    mirrored = _values(process, "exponent", -_LINES.conj())
    for xi in _LINES[np.abs(mirrored - psi.conj()) > _noise(psi)][:1]:
        raise ValueError(
            f"{name}'s exponent at -conj(xi) must be the conjugate of that at xi, and is not at "
            f"xi = {xi:.3g}: it must be ln E[exp(i xi X)], so look for a missing factor i"
        )
    for xi in _LINES[psi.real - psi.real[:, :1] > _noise(psi)][:1]:
        raise ValueError(
            f"{name}'s exponent must have its greatest real part where Re xi = 0, but is greater "
            f"at xi = {xi:.3g}: it must be ln E[exp(i xi X)], so look for a wrong sign"
        )


def _check_moments(process: LevyProcess, low: float, high: float) -> None:
    for side, room in ((1, high - 1), (-1, -low)):
        beyond = _DISTANCES[room / 2 > _DISTANCES]
        if 0 < room < 2 * _DISTANCES[-1]:
            beyond = np.append(beyond, room * _NEAR_END)
        s = np.append(_INSIDE, 1 + beyond)
        s = s if side > 0 else 1 - s
        kappa = _values(process, "exponent", np.asarray(-1j * s, np.complex128))
        usable = np.logical_and.accumulate(np.abs(kappa) < _HUGE)
        s, kappa = s[usable], kappa[usable]
        faults = [(at, "real") for at in s[np.abs(kappa.imag) > _noise(kappa)][:1]]
        for order, law in ((2, "convex"), (4, "free of poles, with a convex second derivative,")):
            faults += [(at, law) for at in _negative_derivative(s, kappa.real, order)[:1]]
        if faults:
            at, law = min(faults, key=lambda fault: side * fault[0])
            raise ValueError(
                f"{type(process).__name__}'s strip ({low:g}, {high:g}) is too wide, or its "
                f"exponent is wrong: exponent(-i s) must be {law} for s in the strip, and is not "
                f"near s = {at:.3g}. The strip is the range of s where E[exp(sX)] is finite"
            )


def _negative_derivative(s: Real, kappa: Real, order: int) -> Real:
    """Where the divided difference of this even order is negative by more than noise explains."""
    if s.size <= order:
        return np.empty(0)
    nodes, values = (sliding_window_view(each, order + 1) for each in (s, kappa))
    gaps = nodes[:, :, None] - nodes[:, None, :] + np.eye(order + 1)
    weights = 1 / gaps.prod(axis=2)
    highest = (weights * values + np.abs(weights) * _noise(values)).sum(axis=1)
    where: Real = nodes[highest < 0, order // 2]
    return where


def _check_envelope(process: LevyProcess, psi: Complex) -> None:
    name = type(process).__name__
    envelope = _values(process, "envelope", _LINES).real
    for xi in _LINES[psi.real - envelope > _noise(psi)][:1]:
        raise ValueError(
            f"{name}'s envelope must be at least the real part of its exponent, and is less at "
            f"xi = {xi:.3g}"
        )
    for line, noise in zip(envelope, _noise(psi), strict=True):
        lowest = np.fmin.accumulate(line)
        regained = line - lowest
        back = regained > _COMEBACK * (line[0] - lowest) + noise
        u = _FREQUENCIES[back]
        if u.size and (regained[back].max() > _DEEP or u[-1] > _LASTING * u[0]):
            raise ValueError(
                f"{name}'s envelope must not rise with xi, but comes back up near xi = {u[0]:.3g}, "
                "so make it a bound on the exponent's real part that does not oscillate"
            )
