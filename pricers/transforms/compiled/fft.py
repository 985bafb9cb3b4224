"""A forward FFT, a multiplication and a backward FFT, as one operation in place.

A convolution does not care in which order its frequencies lie. So the forward half decimates in
frequency, the backward half undoes it stage by stage, and nothing is ever sorted. The work goes
depth first, so that a long signal is finished one cache-sized block at a time. That is why this is
faster than calling an FFT library twice.

A signal of length n is a real array of the shape (2, n + PAD): real parts, then imaginary parts.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.jit import R1, R2, loop
from pricers.transforms.circulant import smooth_length
from pricers.transforms.compiled.lanes import WIDTH, Lanes, dft, transposed

PAD = 40
"""Keeps the real and imaginary parts of a point out of the same set of the cache."""

SPECTRUM, MULTIPLY, SCALE = range(3)
"""What `convolve` does at the frequencies: stop there; multiply as complex numbers; or multiply
real parts by real parts and imaginary by imaginary, which serves two real signals at once."""

PLAN = ("i8[:, ::1]", R1)
"""The types of a plan's stages and twiddles, as arguments of a loop."""

_CORE = WIDTH * WIDTH
_BLOCK = 1024


class Plan(NamedTuple):
    length: int
    stages: NDArray[np.int64]
    """A row for each stage: its radix, the length it splits, and where its twiddles start."""
    twiddles: Real


def length_for(least: int) -> int:
    """The first of 128, 192, 256, 384, … from `least` on."""
    return max(2 * _CORE, smooth_length(least, odd_parts=(1, 3)))


@lru_cache(maxsize=4)
def plan(length: int) -> Plan:
    """Stages that split `length` down to cores of 64 points. Plans are never written to."""
    stages, tables, span, start = [], [], length, 0
    while span > _CORE:
        cores = span // _CORE
        radix = 3 if cores % 3 == 0 else 4 if cores.bit_length() % 2 else 2
        turns = np.arange(span // radix).reshape(-1, 1, WIDTH) * np.arange(1, radix)[:, None] / span
        angle = -2 * math.pi * (turns - np.round(turns))
        tables.append(np.stack([np.cos(angle), np.sin(angle)], axis=2).ravel())
        stages.append((radix, span, start))
        span, start = span // radix, start + tables[-1].size
    return Plan(length, np.array(stages), np.concatenate(tables, out=_aligned(start)))


def signals(count: int, length: int) -> Real:
    """Uninitialised room for so many signals."""
    return _aligned(count * 2 * (length + PAD)).reshape(count, 2, -1)


def spectra(count: int, length: int) -> Real:
    """Uninitialised room for so many spectra."""
    return _aligned(count * 2 * length).reshape(count, -1)


def _aligned(size: int) -> Real:
    """An array that starts on a cache line: a vector across two lines takes twice as long."""
    room = np.empty(size + WIDTH)
    skip = -room.ctypes.data // 8 % WIDTH
    return room[skip : skip + size]


def _emitted(emit: Callable[..., None]) -> Any:
    """A Numba function of (signal, table, at, step, entry) whose body `emit` writes.

    `emit` gets the addresses of the signal's vectors at `at` + j·`step`, and of the table's, which
    lie one after the other from `entry` on, real parts and imaginary parts in turn.
    """

    def typed(typing: Any, signal: Any, table: Any, at: Any, step: Any, entry: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
            x, w = (
                context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1)
            )
            row, (at, step, entry) = cgutils.unpack_tuple(builder, x.shape)[1], values[2:]

            def points(j: int) -> list[Any]:
                real = builder.gep(x.data, [builder.add(at, builder.mul(step, step.type(j)))])
                return [real, builder.gep(real, [row])]

            def entries(j: int) -> list[Any]:
                real = builder.gep(w.data, [builder.add(entry, entry.type(2 * WIDTH * j))])
                return [real, builder.gep(real, [entry.type(WIDTH)])]

            emit(builder, points, entries)

        return types.none(signal, table, types.intp, types.intp, types.intp), write

    return intrinsic(typed)


def _butterfly(radix: int, sign: int) -> Any:
    def emit(builder: Any, points: Any, entries: Any) -> None:
        x = [Lanes.load(builder, points(j)) for j in range(radix)]
        twiddles = [Lanes.load(builder, entries(j)) for j in range(radix - 1)]
        x = dft(x, sign) if sign < 0 else x
        x[1:] = [y * (w if sign < 0 else w.conj()) for y, w in zip(x[1:], twiddles, strict=True)]
        for j, y in enumerate(x if sign < 0 else dft(x, sign)):
            y.store(points(j))

    return _emitted(emit)


def _core(product: Callable[[Lanes, Lanes], Lanes] | None) -> Any:
    """A transform of 64 points as an 8 × 8 matrix in registers, the product, and the way back."""

    def emit(builder: Any, points: Any, entries: Any) -> None:
        x = dft([Lanes.load(builder, points(j)) for j in range(WIDTH)], -1)
        x = dft(transposed([y.wound(-j, _CORE) for j, y in enumerate(x)]), -1)
        if product:
            x = [product(y, Lanes.load(builder, entries(j))) for j, y in enumerate(x)]
            x = dft([y.wound(j, _CORE) for j, y in enumerate(transposed(dft(x, 1)))], 1)
        for j, y in enumerate(x):
            y.store(points(j) if product else entries(j))

    return _emitted(emit)


_split2, _split3, _split4 = (_butterfly(radix, -1) for radix in (2, 3, 4))
_join2, _join3, _join4 = (_butterfly(radix, 1) for radix in (2, 3, 4))
_spectrum, _multiply, _scale = _core(None), _core(Lanes.__mul__), _core(Lanes.scaled)


@loop(R2, R1, *PLAN, "i8")
def convolve(x: Real, spectrum: Real, stages: NDArray[np.int64], twiddles: Real, mode: int) -> None:
    """Transform x, apply `spectrum` and transform back, with no normalisation.

    In the mode SPECTRUM it fills `spectrum`, which has 2n entries, from x instead.
    """
    n, count = stages[0, 1], len(stages)
    block = min(n & -n, _BLOCK)
    for low in range(0, n, block):
        # Down the stages whose spans start with this block, then up those that end with it.
        for step in range(count if mode == SPECTRUM else 2 * count):
            down = step < count
            level = step if down else 2 * count - 1 - step
            radix, span, first = stages[level, 0], stages[level, 1], stages[level, 2]
            size = max(span, block)
            start = low if down else low + block - size
            if start % span == 0:
                gap, kind = span // radix, radix if down else -radix
                for base in range(start, start + size, span):
                    entry = first
                    for at in range(base, base + gap, WIDTH):
                        if kind == 4:
                            _split4(x, twiddles, at, gap, entry)
                        elif kind == -4:
                            _join4(x, twiddles, at, gap, entry)
                        elif kind == 2:
                            _split2(x, twiddles, at, gap, entry)
                        elif kind == -2:
                            _join2(x, twiddles, at, gap, entry)
                        elif kind == 3:
                            _split3(x, twiddles, at, gap, entry)
                        else:
                            _join3(x, twiddles, at, gap, entry)
                        entry += 2 * WIDTH * (radix - 1)
            if step == count - 1:
                for at in range(low, low + block, _CORE):
                    if mode == MULTIPLY:
                        _multiply(x, spectrum, at, WIDTH, 2 * at)
                    elif mode == SCALE:
                        _scale(x, spectrum, at, WIDTH, 2 * at)
                    else:
                        _spectrum(x, spectrum, at, WIDTH, 2 * at)
