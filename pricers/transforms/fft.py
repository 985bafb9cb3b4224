"""Planned FFT pairs on buffers of their own: FFTW if it is installed, else NumPy's pocketfft.

Each thread has its own plans, so concurrent prices share nothing.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.transforms.extras import optional

Transform = Callable[[], object]
Plan = TypeVar("Plan")

_KEPT_POINTS = 2**18


@dataclass(frozen=True)
class ComplexPair:
    """`forward` takes `padded` to `spectrum`, and `backward` takes `spectrum` to `result`.

    The buffers have the shape (rows, 2, n), with n ≥ 2m. Nothing is normalised, and each line of
    `padded` stays 0 after its first m points.
    """

    padded: Complex
    spectrum: Complex
    result: Complex
    forward: Transform
    backward: Transform


@dataclass(frozen=True)
class RealPair:
    """`backward` takes the half spectrum `padded` to `signal`; `forward` takes that to `result`.

    Nothing is normalised, and `padded` keeps its values.
    """

    padded: Complex
    signal: Real
    result: Complex
    forward: Transform
    backward: Transform


def library() -> str:
    """The name and version of the FFT library in use."""
    if fftw := optional("pyfftw"):
        return f"FFTW (pyFFTW {fftw.__version__})"
    return f"pocketfft (NumPy {np.__version__})"


def complex_pairs(rows: int, m: int) -> list[ComplexPair]:
    """This thread's pairs that convolve lines of m points, for 1, 2, … `rows` rows."""
    return _plans.get(_make_complex, rows, m)


def real_pair(n: int) -> RealPair:
    """This thread's pair for a real signal of even length n."""
    return _plans.get(_make_real, n)


@lru_cache
def fast_length(least: int) -> int:
    """The first multiple of 4 from `least` on with no prime factor over 5."""
    odd_parts = (3**i * 5**j for i in range(4) for j in range(3))
    return min(odd << max(2, (-(-least // odd) - 1).bit_length()) for odd in odd_parts)


def _make_complex(rows: int, m: int) -> list[ComplexPair]:
    buffers = [_zeros((rows, 2, fast_length(2 * m)), np.complex128) for _ in range(3)]
    pairs = []
    for used in range(1, rows + 1):
        a, b, c = (buffer[:used] for buffer in buffers)
        pairs.append(ComplexPair(a, b, c, _plan(a, b, forward=True), _plan(b, c, forward=False)))
    return pairs


def _make_real(n: int) -> RealPair:
    a, c = (_zeros((n // 2 + 1,), np.complex128) for _ in range(2))
    b = _zeros((n,), np.float64)
    return RealPair(a, b, c, _plan(b, c, forward=True), _plan(a, b, forward=False))


def _zeros(shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    fftw = optional("pyfftw")
    buffer: NDArray[Any] = (
        fftw.zeros_aligned(shape, dtype, n=64) if fftw else np.zeros(shape, dtype)
    )
    return buffer


def _plan(source: NDArray[Any], target: NDArray[Any], *, forward: bool) -> Transform:
    if fftw := optional("pyfftw"):
        # Measured plans are no faster at these sizes, take seconds to make, and vary from run to
        # run, which would make a price's last digits depend on the worker.
        direction = "FFTW_FORWARD" if forward else "FFTW_BACKWARD"
        plan = fftw.FFTW(source, target, direction=direction, flags=["FFTW_ESTIMATE"], threads=1)
        execute: Transform = plan.execute
        return execute
    is_real = source.dtype != target.dtype
    if forward:
        return partial(np.fft.rfft if is_real else np.fft.fft, source, out=target)
    return partial(np.fft.irfft if is_real else np.fft.ifft, source, norm="forward", out=target)


class _Plans(threading.local):
    """The most recently used plans, up to a limit on the memory that their buffers hold."""

    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], tuple[Any, int]] = {}

    def get(self, make: Callable[..., Plan], *shape: int) -> Plan:
        key = (make, *shape)
        entry = self._kept.pop(key, None)
        if entry is None:
            points = math.prod(shape) + 1000
            while self._kept and points + sum(n for _, n in self._kept.values()) > _KEPT_POINTS:
                del self._kept[next(iter(self._kept))]
            entry = make(*shape), points
        self._kept[key] = entry
        plan: Plan = entry[0]
        return plan


_plans = _Plans()
