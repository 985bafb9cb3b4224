"""Turn a formula on `Lanes` into one compiled pass over whole signals."""

import inspect
from collections.abc import Callable
from functools import reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pricers.fourier.transforms.compiled.fft import PAD
from pricers.fourier.transforms.compiled.lanes import WIDTH, Lanes, Reals, vector

Formula = Callable[..., tuple[Lanes | Reals, ...]]


def pointwise(formula: Formula, width: int = WIDTH) -> Any:
    """Make `formula` callable from Numba as `formula((outputs...), (inputs...))`.

    Outputs and inputs are signals of one shape, or stacks of them; an input may also be a number,
    or one of the outputs. The formula returns a `Lanes` for each output. If a `Lanes` or `Reals`
    follows them, the call returns its sum over all points, with no rounding error to speak of.
    """

    def typed(typing: Any, outputs: Any, inputs: Any) -> Any:
        inspect.signature(formula).bind(*inputs)

        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            targets, sources = (
                [
                    _Operand(context, builder, kind, value, width)
                    for kind, value in zip(kinds, cgutils.unpack_tuple(builder, pack), strict=True)
                ]
                for kinds, pack in zip(signature.args, values, strict=True)
            )
            total = context.make_complex(builder, types.complex128)
            total.real, total.imag = _write_loop(builder, formula, targets, sources)
            return total._getvalue()

        return types.complex128(outputs, inputs), write

    return intrinsic(typed)


def interleaved(formula: Formula) -> Any:
    """The same on two vectors at once, so that the CPU need not wait on a long chain of steps."""
    return pointwise(formula, 2 * WIDTH)


def _write_loop(
    builder: Any, formula: Formula, targets: list["_Operand"], sources: list["_Operand"]
) -> list[Any]:
    width = sources[0].width
    *stack, _, row = next(x.shape for x in targets + sources if x.shape)
    number, real, imaginary = row.type, _Sum(builder, width), _Sum(builder, width)
    count, length = stack[0] if stack else number(1), builder.sub(row, number(PAD))
    with cgutils.for_range(builder, count) as signal:
        start = builder.mul(signal.index, builder.add(row, row))
        end = builder.add(start, length)
        with cgutils.for_range_slice(builder, start, end, number(width)) as (at, _):
            parts = (at, builder.add(at, row))
            results = formula(*(source.read(parts) for source in sources))
            for target, result in zip(targets, results, strict=False):
                result.store(target.pointers(parts))
            for term in results[len(targets) :]:
                if isinstance(term, Lanes):
                    real.add(term.re)
                    imaginary.add(term.im)
                else:
                    real.add(term)
    return [real.value(), imaginary.value()]


class _Operand:
    """An array, or a number that is the same at every point."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, width: int) -> None:
        self.builder, self.shape, self.width = builder, [], width
        self.constant: Lanes | Reals | None = None
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            self.data, self.shape = array.data, cgutils.unpack_tuple(builder, array.shape)
        elif isinstance(kind, types.Complex):
            z = context.make_complex(builder, kind, value)
            self.constant = Lanes(*(Reals.repeated(builder, x, width) for x in (z.real, z.imag)))
        else:
            self.constant = Reals.repeated(builder, value, width)

    def pointers(self, parts: tuple[Any, Any]) -> list[Any]:
        return [self.builder.gep(self.data, [at]) for at in parts]

    def read(self, parts: tuple[Any, Any]) -> Lanes | Reals:
        return self.constant or Lanes.load(self.builder, self.pointers(parts), self.width)


class _Sum:
    """Kahan's compensated sum, in each lane."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width = builder, width
        self.cells = [cgutils.alloca_once_value(builder, vector(width)(None)) for _ in range(2)]

    def add(self, term: Reals) -> None:
        total = Lanes.load(self.builder, self.cells, self.width)
        new = total.re + term
        Lanes(new, total.im + (term - (new - total.re))).store(self.cells)

    def value(self) -> Any:
        total, builder = Lanes.load(self.builder, self.cells, self.width), self.builder
        lanes = (total.re + total.im).value
        parts = [builder.extract_element(lanes, cgutils.int32_t(j)) for j in range(self.width)]
        return reduce(builder.fadd, parts)
