"""Arithmetic on a vector register's worth of numbers at once, which emits LLVM's instructions.

Numba's own vectoriser cannot prove that in-place accesses do not overlap, so the inner loops are
written with these two classes instead. Using one adds instructions to the function being compiled.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from llvmlite import ir
from numba.core import cgutils

from pricers.jit import vector_width

WIDTH = vector_width()


def vector(width: int) -> Any:
    """LLVM's type for so many doubles. It spreads a wide one over several registers."""
    return ir.VectorType(ir.DoubleType(), width)


@dataclass(frozen=True)
class Reals:
    """A vector of real numbers, in the code that `builder` is writing."""

    builder: Any
    value: Any

    @classmethod
    def load(cls, builder: Any, pointer: Any, width: int) -> Self:
        pointer = builder.bitcast(pointer, vector(width).as_pointer())
        return cls(builder, builder.load(pointer, align=8))

    @classmethod
    def repeated(cls, builder: Any, scalar: Any, width: int) -> "Reals":
        first = cls(builder, builder.insert_element(vector(width)(None), scalar, ir.IntType(32)(0)))
        return first.mixed(first, [0] * width)

    @property
    def width(self) -> int:
        return int(self.value.type.count)

    def store(self, pointer: Any) -> None:
        pointer = self.builder.bitcast(pointer, self.value.type.as_pointer())
        self.builder.store(self.value, pointer, align=8)

    def like(self, other: "Reals | float | list[float]") -> "Reals":
        """A number, or a number for each lane, as a vector in the same code."""
        if isinstance(other, Reals):
            return other
        numbers = other if isinstance(other, list) else [other] * self.width
        return Reals(self.builder, self.value.type(numbers))

    def __add__(self, other: "Reals | float") -> "Reals":
        return self._with("fadd", other)

    def __sub__(self, other: "Reals | float") -> "Reals":
        return self._with("fsub", other)

    def __mul__(self, other: "Reals | float") -> "Reals":
        return self._with("fmul", other)

    def __truediv__(self, other: "Reals | float") -> "Reals":
        return self._with("fdiv", other)

    def __neg__(self) -> "Reals":
        return Reals(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Reals":
        return self.apply("fabs")

    def apply(self, name: str, *others: "Reals") -> "Reals":
        """One of LLVM's own functions, such as `rint` or `copysign`."""
        values = [x.value for x in (self, *others)]
        kind = ir.FunctionType(self.value.type, [self.value.type] * len(values))
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{self.width}f64"
        )
        return Reals(self.builder, self.builder.call(function, values))

    def if_below(
        self, bound: "Reals | float", then: "Reals | float", otherwise: "Reals | float"
    ) -> "Reals":
        """`then` in the lanes that are below `bound`, and `otherwise` in the rest, NaN included."""
        below = self.builder.fcmp_ordered("<", self.value, self.like(bound).value)
        chosen = self.builder.select(below, self.like(then).value, self.like(otherwise).value)
        return Reals(self.builder, chosen)

    def bitwise(self, name: str, operand: int) -> "Reals":
        """An integer instruction, such as `shl`, on the 64 bits of each number."""
        integers = ir.VectorType(ir.IntType(64), self.width)
        bits = self.builder.bitcast(self.value, integers)
        bits = getattr(self.builder, name)(bits, integers([operand] * self.width))
        return Reals(self.builder, self.builder.bitcast(bits, self.value.type))

    def mixed(self, other: "Reals", picks: list[int]) -> "Reals":
        """The lanes numbered `picks`, counting this vector's and then the other's."""
        mask = ir.VectorType(ir.IntType(32), len(picks))(picks)
        return Reals(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))

    def _with(self, name: str, other: "Reals | float") -> "Reals":
        emit = getattr(self.builder, name)
        return Reals(self.builder, emit(self.value, self.like(other).value, flags=["contract"]))


@dataclass(frozen=True)
class Lanes:
    """A vector of complex numbers: one of real parts, and one of imaginary parts."""

    re: Reals
    im: Reals

    @classmethod
    def load(cls, builder: Any, pointers: Sequence[Any], width: int = WIDTH) -> Self:
        return cls(*(Reals.load(builder, pointer, width) for pointer in pointers))

    def store(self, pointers: Sequence[Any]) -> None:
        for part, pointer in zip((self.re, self.im), pointers, strict=True):
            part.store(pointer)

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.re - other.re, self.im - other.im)

    def __rsub__(self, number: float) -> "Lanes":
        return Lanes(-self.re + number, -self.im)

    def __mul__(self, other: "Lanes | Reals | float") -> "Lanes":
        if isinstance(other, Lanes):
            return self * other.re + self.times_i() * other.im
        return Lanes(self.re * other, self.im * other)

    def __truediv__(self, other: "Lanes") -> "Lanes":
        return self * other.conj() * (self.re.like(1.0) / other.norm())

    def norm(self) -> Reals:
        """The square of the modulus."""
        return self.re * self.re + self.im * self.im

    def scaled(self, other: "Lanes") -> "Lanes":
        """Real parts times real parts, and imaginary times imaginary."""
        return Lanes(self.re * other.re, self.im * other.im)

    def conj(self) -> "Lanes":
        return Lanes(self.re, -self.im)

    def times_i(self) -> "Lanes":
        return Lanes(-self.im, self.re)

    def turned(self, k: int, n: int) -> "Lanes":
        """Times exp(2πik/n). Quarter turns cost nothing."""
        if 4 * k % n == 0:
            return self if k % n == 0 else self.times_i().turned(4 * k - n, 4 * n)
        return self._times_roots([k] * WIDTH, n)

    def wound(self, k: int, n: int) -> "Lanes":
        """Lane j times exp(2πijk/n)."""
        return self._times_roots([j * k for j in range(WIDTH)], n) if k else self

    def mixed(self, other: "Lanes", picks: list[int]) -> "Lanes":
        return Lanes(self.re.mixed(other.re, picks), self.im.mixed(other.im, picks))

    def _times_roots(self, powers: list[int], n: int) -> "Lanes":
        roots = [cmath.exp(2j * math.pi * math.remainder(k / n, 1)) for k in powers]
        re, im = [w.real for w in roots], [w.imag for w in roots]
        return self * Lanes(self.re.like(re), self.re.like(im))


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
    """WIDTH vectors as the rows of a matrix: swap each bit of the row with that of the lane."""
    x = list(x)
    for bit in (1 << power for power in range(WIDTH.bit_length() - 1)):
        low = [WIDTH + lane - bit if lane & bit else lane for lane in range(WIDTH)]
        high = [pick + bit for pick in low]
        for row in range(WIDTH):
            if not row & bit:
                a, b = x[row], x[row + bit]
                x[row], x[row + bit] = a.mixed(b, low), a.mixed(b, high)
    return x
