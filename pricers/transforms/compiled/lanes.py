"""Arithmetic on eight complex numbers at once, which emits LLVM's vector instructions.

Numba's own vectoriser cannot prove that an FFT's in-place accesses do not overlap, so the FFT is
written with this instead. LLVM maps the vectors onto whatever registers the CPU has.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from llvmlite import ir

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ["contract"]


@dataclass(frozen=True)
class Lanes:
    """A vector of real parts and one of imaginary parts, in the code that `builder` is writing."""

    builder: Any
    re: Any
    im: Any

    @classmethod
    def load(cls, builder: Any, pointers: Sequence[Any]) -> Self:
        re, im = (builder.load(builder.bitcast(p, _VECTOR.as_pointer()), align=8) for p in pointers)
        return cls(builder, re, im)

    def store(self, pointers: Sequence[Any]) -> None:
        for part, pointer in zip((self.re, self.im), pointers, strict=True):
            self.builder.store(part, self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)

    def __add__(self, other: "Lanes") -> "Lanes":
        return self._partwise("fadd", other)

    def __sub__(self, other: "Lanes") -> "Lanes":
        return self._partwise("fsub", other)

    def __mul__(self, other: "Lanes") -> "Lanes":
        builder = self.builder
        by_re = self.scaled(Lanes(builder, other.re, other.re))
        return by_re + self.times_i().scaled(Lanes(builder, other.im, other.im))

    def scaled(self, other: "Lanes") -> "Lanes":
        """Real parts times real parts, and imaginary times imaginary."""
        return self._partwise("fmul", other)

    def conj(self) -> "Lanes":
        return Lanes(self.builder, self.re, self.builder.fneg(self.im))

    def times_i(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.im), self.re)

    def turned(self, k: int, n: int) -> "Lanes":
        """Times exp(2πik/n). Quarter turns cost nothing."""
        if 4 * k % n == 0:
            return self if k % n == 0 else self.times_i().turned(4 * k - n, 4 * n)
        return self._times_roots([k] * WIDTH, n)

    def wound(self, k: int, n: int) -> "Lanes":
        """Lane j times exp(2πijk/n)."""
        return self._times_roots([j * k for j in range(WIDTH)], n) if k else self

    def mixed(self, other: "Lanes", picks: list[int]) -> "Lanes":
        """The lanes numbered `picks`, counting this vector's and then the other's."""
        mask = ir.VectorType(ir.IntType(32), WIDTH)(picks)
        shuffle = self.builder.shuffle_vector
        return Lanes(
            self.builder, shuffle(self.re, other.re, mask), shuffle(self.im, other.im, mask)
        )

    def _times_roots(self, powers: list[int], n: int) -> "Lanes":
        roots = [cmath.exp(2j * math.pi * math.remainder(k / n, 1)) for k in powers]
        re, im = _VECTOR([w.real for w in roots]), _VECTOR([w.imag for w in roots])
        return self * Lanes(self.builder, re, im)

    def _partwise(self, name: str, other: "Lanes") -> "Lanes":
        emit = getattr(self.builder, name)
        re, im = emit(self.re, other.re, flags=_FUSED), emit(self.im, other.im, flags=_FUSED)
        return Lanes(self.builder, re, im)


def dft(x: list[Lanes], sign: int) -> list[Lanes]:
    """y_k = Σ x_j exp(±2πijk/n), across a few vectors."""
    n = len(x)
    if n % 2:
        return [sum((x[j].turned(sign * j * k, n) for j in range(1, n)), x[0]) for k in range(n)]
    even = dft(x[::2], sign)
    odd = [y.turned(sign * k, n) for k, y in enumerate(dft(x[1::2], sign))]
    pairs = list(zip(even, odd, strict=True))
    return [e + o for e, o in pairs] + [e - o for e, o in pairs]


def transposed(x: list[Lanes]) -> list[Lanes]:
    """Eight vectors as the rows of a matrix: swap each bit of the row with that of the lane."""
    x = list(x)
    for bit in (1, 2, 4):
        low = [WIDTH + lane - bit if lane & bit else lane for lane in range(WIDTH)]
        high = [pick + bit for pick in low]
        for row in range(WIDTH):
            if not row & bit:
                a, b = x[row], x[row + bit]
                x[row], x[row + bit] = a.mixed(b, low), a.mixed(b, high)
    return x
