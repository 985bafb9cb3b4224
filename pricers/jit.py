"""Whether the `fast` extra is in use, and how its loops are compiled.

Importing this module does not import Numba. Ask `is_fast` before importing one that uses `loop`.
"""

import os
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's names for contiguous complex and real arrays, by their number of dimensions.
C1, C2, C3 = "c16[::1]", "c16[:, ::1]", "c16[:, :, ::1]"
R1, R2, R3, R4 = "f8[::1]", "f8[:, ::1]", "f8[:, :, ::1]", "f8[:, :, :, ::1]"

# Division by zero gives what NumPy gives, and a·b + c may be fused. Nothing else is reordered.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def is_fast() -> bool:
    """True unless LEVY_SWEEP_FAST is 0, or Numba is missing or switched off."""
    if os.environ.get("LEVY_SWEEP_FAST") == "0":
        return False
    try:
        import numba
    except ImportError:
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)


def vector_width() -> int:
    """How many doubles to work on at once: eight if Numba compiles for AVX-512, or else four."""
    from numba.core.registry import cpu_target

    *_, features = cpu_target.target_context.codegen().magic_tuple()
    return 8 if "+avx512f" in features else 4


def loop(*arguments: str, reorder: bool = False) -> Callable[[Function], Function]:
    """Compile at import, for these argument types, so that no price ever waits for it.

    The machine code is cached on disk until any source in the function's own folder changes. So
    keep in that folder all that the function calls, and the constants that it reads.

    `reorder` lets the compiler add and multiply in any order, which a sum needs to vectorise. It
    also undoes any trick that relies on the order of rounding.
    """
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}} if reorder else _OPTIONS

    def build(function: Function) -> Function:
        import numba

        from pricers.jit_cache import attach_cache

        compiled = numba.njit(**options)(function)
        attach_cache(compiled)
        compiled.compile(f"({', '.join(arguments)},)")
        compiled.disable_compile()
        return cast(Function, compiled)

    return build


def loop_if_fast(*arguments: str) -> Callable[[Function], Function]:
    """`loop`, for scalar code that is also quick enough as plain Python without the `fast` extra.

    There it gets its arrays as lists, which are quicker to index. So it may only read them, and
    must not divide by zero.
    """

    def interpret(function: Function) -> Function:
        @wraps(function)
        def run(*values: object) -> object:
            return function(*[v.tolist() if isinstance(v, np.ndarray) else v for v in values])

        return cast(Function, run)

    return loop(*arguments) if is_fast() else interpret


def inline(function: Function) -> Function:
    """A helper that is written out inside each loop that calls it, so that the loop vectorises."""
    import numba

    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
