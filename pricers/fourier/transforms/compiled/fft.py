"""A forward FFT, a multiplication and a backward FFT, as one operation in place.

A convolution does not care in which order its frequencies lie. So the forward half decimates in
frequency, the backward half undoes it stage by stage, and nothing is ever sorted. The work goes
depth first, so that a long signal is finished one cache-sized block at a time. That is why this is
faster than calling an FFT library twice.

A signal of length n is a real array of the shape (2, n + PAD): real parts, then imaginary parts.
"""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.fourier.transforms.circulant import smooth_length
from pricers.fourier.transforms.compiled.lanes import WIDTH, Lanes, dft, transposed
from pricers.jit import R1, R2, loop

PAD = 40
"""Keeps the real and imaginary parts of a point out of the same set of the cache."""

SPECTRUM, MULTIPLY, SCALE = range(3)
"""What `convolve` does at the frequencies: stop there; multiply as complex numbers; or multiply
real parts by real parts and imaginary by imaginary, which serves two real signals at once."""

PLAN = ("i8[:, ::1]", R1)
"""The types of a plan's stages and twiddles, as arguments of a loop."""

_CORE = WIDTH * WIDTH
# The points of a signal that fit in the first-level cache, and the doubles in one line of it.
_BLOCK, _LINE = 1024, 8
# A table of up to this many points takes under 2 MB.
_SMALL, _SMALL_KEPT, _LARGE_KEPT = 2**15, 32, 3

Table = TypeVar("Table")


class Plan(NamedTuple):
    length: int
    stages: NDArray[np.int64]
    """A row for each stage: its radix, the length it splits, and where its twiddles start."""
    twiddles: Real


@lru_cache(maxsize=64)
def length_for(least: int) -> int:
    """The first of 1, 2, 3, 4, 6, 8, 12, … cores that holds `least` points."""
    return smooth_length(4 * -(-least // _CORE), odd_parts=(1, 3)) * _CORE // 4


def cached_by_size(build: Callable[[int], Table]) -> Callable[[int], Table]:
    """Keep enough small tables for a sweep that cycles through its sizes, but few large ones."""
    small, large = lru_cache(_SMALL_KEPT)(build), lru_cache(_LARGE_KEPT)(build)
    return wraps(build)(lambda size: (small if size <= _SMALL else large)(size))


@cached_by_size
def plan(length: int) -> Plan:
    """Stages that split `length` down to cores of WIDTH² points. Plans are never written to."""
    stages, tables, span, start = [], [np.empty(0)], length, 0
    while span > _CORE:
        cores = span // _CORE
        radix = 3 if cores % 3 == 0 else 4 if cores.bit_length() % 2 else 2
        turns = np.arange(span // radix).reshape(-1, 1, WIDTH) * np.arange(1, radix)[:, None] / span
        angle = -2 * math.pi * (turns - np.round(turns))
        tables.append(np.stack([np.cos(angle), np.sin(angle)], axis=2).ravel())
        stages.append((radix, span, start))
        span, start = span // radix, start + tables[-1].size
    rows = np.array(stages, np.int64).reshape(-1, 3)
    return Plan(length, rows, np.concatenate(tables, out=aligned(start)))


def signals(count: int, length: int) -> Real:
    """Uninitialised room for so many signals."""
    return aligned(count * 2 * (length + PAD)).reshape(count, 2, -1)


def spectra(count: int, length: int) -> Real:
    """Uninitialised room for so many spectra."""
    return aligned(count * 2 * length).reshape(count, -1)


@loop("i8")
def aligned(size: int) -> Real:
    """An array that starts on a cache line: a vector across two lines takes twice as long."""
    room = np.empty(size + _LINE)
    skip = -np.int64(room.ctypes.data) // 8 % _LINE
    return room[skip : skip + size]


def _stage(emit: Callable[..., None]) -> Any:
    """A Numba function of (signal, table, start, end, span, first) that visits each span of points.

    `emit` writes what is done to one. It gets the span's first point, its length and `first`, and
    functions that give the addresses of the signal's vector at a point, and of the table's at an
    entry. A table holds real parts and imaginary parts in turn.
    """

    def typed(typing: Any, x: Any, table: Any, start: Any, end: Any, span: Any, first: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
            x, w = (
                context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1)
            )
            row, (start, end, span, first) = cgutils.unpack_tuple(builder, x.shape)[1], values[2:]

            def points(at: Any, step: Any, j: int) -> list[Any]:
                real = builder.gep(x.data, [builder.add(at, builder.mul(step, step.type(j)))])
                return [real, builder.gep(real, [row])]

            def entries(at: Any, j: int) -> list[Any]:
                real = builder.gep(w.data, [builder.add(at, at.type(2 * WIDTH * j))])
                return [real, builder.gep(real, [at.type(WIDTH)])]

            with cgutils.for_range_slice(builder, start, end, span) as (base, _):
                emit(builder, base, span, first, points, entries)

        return types.none(x, table, *[types.intp] * 4), write

    return intrinsic(typed)


def _butterflies(radix: int, sign: int) -> Any:
    def emit(builder: Any, base: Any, span: Any, first: Any, points: Any, entries: Any) -> None:
        number = span.type
        gap = builder.udiv(span, number(radix))
        with cgutils.for_range_slice(builder, number(0), gap, number(WIDTH)) as (offset, _):
            at = builder.add(base, offset)
            entry = builder.add(first, builder.mul(offset, number(2 * (radix - 1))))
            x = [Lanes.load(builder, points(at, gap, j)) for j in range(radix)]
            x = dft(x, sign) if sign < 0 else x
            for j in range(1, radix):
                twiddle = Lanes.load(builder, entries(entry, j - 1))
                x[j] *= twiddle if sign < 0 else twiddle.conj()
            for j, y in enumerate(x if sign < 0 else dft(x, sign)):
                y.store(points(at, gap, j))

    return _stage(emit)


def _cores(product: Callable[[Lanes, Lanes], Lanes] | None) -> Any:
    """A transform of a core as a square matrix in registers, the product, and the way back."""

    def emit(builder: Any, at: Any, span: Any, first: Any, points: Any, entries: Any) -> None:
        step, entry = at.type(WIDTH), builder.add(at, at)
        x = dft([Lanes.load(builder, points(at, step, j)) for j in range(WIDTH)], -1)
        x = dft(transposed([y.wound(-j, _CORE) for j, y in enumerate(x)]), -1)
        if product:
            x = [product(y, Lanes.load(builder, entries(entry, j))) for j, y in enumerate(x)]
            x = dft([y.wound(j, _CORE) for j, y in enumerate(transposed(dft(x, 1)))], 1)
        for j, y in enumerate(x):
            y.store(points(at, step, j) if product else entries(entry, j))

    return _stage(emit)


_split2, _split3, _split4 = (_butterflies(radix, -1) for radix in (2, 3, 4))
_join2, _join3, _join4 = (_butterflies(radix, 1) for radix in (2, 3, 4))
_spectrum, _multiply, _scale = _cores(None), _cores(Lanes.__mul__), _cores(Lanes.scaled)


@loop(R2, R1, *PLAN, "i8", borrows=True)
def convolve(x: Real, spectrum: Real, stages: NDArray[np.int64], twiddles: Real, mode: int) -> None:
    """Transform x, apply `spectrum` and transform back, with no normalisation.

    In the mode SPECTRUM it fills `spectrum`, which has 2n entries, from x instead.
    """
    n, count = x.shape[1] - PAD, len(stages)
    block = min(n & -n, _BLOCK)
    for low in range(0, n, block):
        high = low + block
        # Down the stages whose spans start with this block, then up those that end with it.
        for level in range(count):
            radix, span, first = stages[level, 0], stages[level, 1], stages[level, 2]
            if span <= block or low % span == 0:
                end = low + max(span, block)
                if radix == 4:
                    _split4(x, twiddles, low, end, span, first)
                elif radix == 2:
                    _split2(x, twiddles, low, end, span, first)
                else:
                    _split3(x, twiddles, low, end, span, first)
        if mode == SPECTRUM:
            _spectrum(x, spectrum, low, high, _CORE, 0)
            continue
        if mode == MULTIPLY:
            _multiply(x, spectrum, low, high, _CORE, 0)
        else:
            _scale(x, spectrum, low, high, _CORE, 0)
        for level in range(count - 1, -1, -1):
            radix, span, first = stages[level, 0], stages[level, 1], stages[level, 2]
            if span <= block or high % span == 0:
                start = high - max(span, block)
                if radix == 4:
                    _join4(x, twiddles, start, high, span, first)
                elif radix == 2:
                    _join2(x, twiddles, start, high, span, first)
                else:
                    _join3(x, twiddles, start, high, span, first)
