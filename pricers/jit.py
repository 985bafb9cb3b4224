"""When the `fast` extra is used, and how its loops are compiled.

Loading Numba takes longer than most prices do. So a process starts on NumPy alone, and changes to
compiled code once its work would repay that. The work is counted and not timed, so a program
changes over at the same price in every run.

Importing this module does not import Numba. Ask `is_fast` before importing one that uses `loop`.
"""

import os
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's names for contiguous complex and real arrays, by their number of dimensions.
C1, C2, C3 = "c16[::1]", "c16[:, ::1]", "c16[:, :, ::1]"
R1, R2, R3, R4 = "f8[::1]", "f8[:, ::1]", "f8[:, :, ::1]", "f8[:, :, :, ::1]"

# Division by zero gives what NumPy gives, and a·b + c may be fused. Nothing else is reordered.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


# Loading takes about this many seconds. One price that takes as long when compiled repays it. So,
# most likely, does a program that has done the second figure's work and is still pricing.
_LOADING, _HABIT = 0.5, 0.05

_work = 0.0
_wanted = False
_choices: list[Any] = []


def is_available() -> bool:
    """Whether Numba is installed, and LEVY_SWEEP_FAST is not 0. This does not load it."""
    return os.environ.get("LEVY_SWEEP_FAST") != "0" and _is_installed()


def is_fast() -> bool:
    """Whether to run compiled code now. LEVY_SWEEP_FAST=1 asks for that from the start."""
    if not (_wanted or os.environ.get("LEVY_SWEEP_FAST") == "1") or not is_available():
        return False
    try:
        import numba
    except ImportError:
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)


def engage() -> None:
    """Run compiled code from now on, if it is available."""
    global _wanted
    if not _wanted:
        _wanted = True
        choose_again()


def choose_again() -> None:
    """Forget what every `chosen` function has picked."""
    for choice in _choices:
        choice.cache_clear()


def expect(seconds: Callable[[], float]) -> None:
    """Count work that is about to start, by its rough time when compiled, and `engage` if due."""
    global _work
    if not _wanted:
        coming = seconds()
        if coming >= _LOADING or _work >= _HABIT:
            engage()
        _work += coming


def chosen(choose: Function) -> Function:
    """Cache a function that picks plain or compiled loops by `is_fast`, up to `engage`."""
    _choices.append(cached := cache(choose))
    return cast(Function, cached)


@cache
def _is_installed() -> bool:
    try:
        return find_spec("numba") is not None
    except (ImportError, ValueError):
        return False


def vector_width() -> int:
    """How many doubles to work on at once: eight if Numba compiles for AVX-512, or else four."""
    import numba
    from llvmlite import binding

    features = getattr(numba.config, "CPU_FEATURES", None)
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on every platform.
            features = ""
    return 8 if "+avx512f" in features else 4


def loop(
    *arguments: str, reorder: bool = False, fuse: bool = True, borrows: bool = False
) -> Callable[[Function], Function]:
    """Compile at import, for these argument types, so that no price ever waits for it.

    The machine code is cached on disk until any source in the function's own folder changes. So
    keep in that folder all that the function calls, and the constants that it reads.

    `reorder` lets the compiler add and multiply in any order, which a sum needs to vectorise. It
    also undoes any trick that relies on the order of rounding. Without `fuse`, a·b + c is
    rounded twice, as NumPy and Python round it.

    A loop that `borrows` all its arrays, and makes and returns none, does not count references to
    them. That would take an atomic step for every slice.
    """
    options: dict[str, Any] = _OPTIONS | {"_nrt": not borrows}
    options["fastmath"] = {"contract", "reassoc"} if reorder else {"contract"} if fuse else False

    def build(function: Function) -> Function:
        import numba

        from pricers.jit_cache import attach_cache

        compiled = numba.njit(**options)(function)
        attach_cache(compiled)
        compiled.compile(f"({', '.join(arguments)},)")
        compiled.disable_compile()
        return cast(Function, compiled)

    return build


def scalar_loop(*arguments: str) -> Callable[[Function], Function]:
    """Mark scalar code that is quick enough as plain Python too, with its types as for `loop`.

    Plain, it gets its arrays as lists, which are quicker to index. So it may only read them, and
    must not divide by zero.
    """

    def mark(function: Function) -> Function:
        vars(function)["arguments"] = arguments
        return function

    return mark


def scalar_loops(module: ModuleType) -> Any:
    """A module's marked functions: compiled if `is_fast`, and else plain."""
    return _scalar_loops(module, is_fast())


@cache
def _scalar_loops(module: ModuleType, fast: bool) -> Any:
    def on_lists(function: Any) -> Any:
        return lambda *given: function(
            *[each.tolist() if isinstance(each, np.ndarray) else each for each in given]
        )

    names = dict(vars(module))
    for name, function in vars(module).items():
        if isinstance(function, FunctionType) and (arguments := vars(function).get("arguments")):
            # The copy finds the others, as they are made here, under their own names.
            copy = FunctionType(function.__code__, names)
            names[name] = loop(*arguments)(copy) if fast else on_lists(copy)
    return SimpleNamespace(**names)


def inline(function: Function) -> Function:
    """A helper that is written out inside each loop that calls it, so that the loop vectorises."""
    import numba

    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
