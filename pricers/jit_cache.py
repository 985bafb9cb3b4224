"""Numba's disk cache, made safe: whatever goes wrong with it costs a compilation and no more.

Numba does not sync its files, so a crash can leave them empty or with holes. It would raise on the
first and execute the second. Here a damaged file counts as missing, and is written again.
"""

import pickle
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

# Before it loads machine code, Numba imports all that it would need to compile, and that is most of
# the wait. Up to this version, our loops are known to need only its allocator. A symbol that was
# missing would end the process, so later versions are left to their own way.
_LOADS_UNREFRESHED = (0, 68)


def attach_cache(compiled: Any) -> None:
    """Give a Numba function a cache, if there is a folder to keep one in."""
    with suppress(Exception):
        from numba.core.caching import FunctionCache

        function = compiled.py_func
        # Numba names its files after the function alone. It would miss a change to a file that the
        # function calls, and two kinds of CPU that share a disk would race for one name.
        cpu = repr(compiled.targetctx.codegen().magic_tuple()).encode()
        sources = _checksum(Path(function.__code__.co_filename).parent)
        function.__qualname__ += f"_{sources:08x}_{zlib.crc32(cpu):08x}"
        numbas = FunctionCache(function)
        numbas._cache_file = cast(Any, _CheckedFiles(numbas._cache_file))
        compiled._cache = _Forgiving(numbas)


@cache
def _checksum(folder: Path) -> int:
    """Of the folder's sources, and of the options that they are compiled with."""
    paths = [*sorted(folder.glob("*.py")), Path(__file__).with_name("jit.py")]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


class _CheckedFiles:
    """A function's index and data files, with a checksum on the machine code."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: object) -> object:
        checksum, code = self._files.load(key) or (None, b"")
        return pickle.loads(code) if checksum == zlib.crc32(code) else None

    def save(self, key: object, data: object) -> None:
        from numba.core.serialize import dumps

        code = dumps(data)
        self._files.flush()  # Saving reads the old index, which may be the damaged file.
        self._files.save(key, (zlib.crc32(code), code))


class _Forgiving:
    """A cache whose failures are misses."""

    def __init__(self, inner: Any) -> None:
        self._inner, self.cache_path = inner, inner.cache_path

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):
            import numba
            from numba.core.runtime.nrt import rtsys

            if numba.version_info.short > _LOADS_UNREFRESHED:
                return self._inner.load_overload(signature, context)
            rtsys.initialize(context)
            return self._inner._load_overload(signature, context)
        return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(Exception):
            self._inner.save_overload(signature, result)
