"""How the loops are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

C1, C2, C3 = "c16[::1]", "c16[:, ::1]", "c16[:, :, ::1]"
R1, R2, R3, R4 = "f8[::1]", "f8[:, ::1]", "f8[:, :, ::1]", "f8[:, :, :, ::1]"

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}

# Numba rebuilds a cached loop when its own file changes, but not when one that it calls does. So
# the name that it is cached under holds a checksum of them all.
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def loop(*arguments: str) -> Callable[[Function], Function]:
    """Compile at import, for these argument types, so that no price ever waits for it."""

    def build(function: Function) -> Function:
        function.__qualname__ += f"_{_SOURCES:08x}"
        signature = f"({', '.join(arguments)},)"
        try:
            return cast(Function, numba.njit(signature, cache=True, **_OPTIONS)(function))
        except (RuntimeError, OSError):  # No folder to cache in, or no room there.
            return cast(Function, numba.njit(signature, **_OPTIONS)(function))

    return build
