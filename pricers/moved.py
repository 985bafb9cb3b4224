"""Where earlier versions kept their classes, so that their pickles still load."""

import sys
from importlib import import_module
from types import ModuleType

# Each module that is gone, with the modules that now hold its classes.
_MOVED = {
    "accuracy": (),
    "accuracy.contract": ("fourier.adaptive",),
    "accuracy.search": ("fourier.adaptive",),
    "cos": ("fourier.cos",),
    "fgm": ("fourier.fgm",),
    "fl": ("fourier.fl",),
    "methods": ("fourier.fl", "fourier.fgm"),
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        homes = () if name.startswith("_") else _MOVED[self.__name__.removeprefix("pricers.")]
        for home in homes:
            if found := getattr(import_module(f"pricers.{home}"), name, None):
                return found
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def keep_old_names() -> None:
    """Let each module that is gone be imported, as `pickle` does before it looks for a class."""
    for name in _MOVED:
        sys.modules.setdefault(f"pricers.{name}", _Moved(f"pricers.{name}"))
