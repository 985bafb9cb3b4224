"""Gives xarray ``Dataset.sweep`` and ``sel(method="FGM")``, without importing it, which is slow."""

import functools
import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ANALYSIS = "sweep.analysis"
# What `method` means to xarray: how to match a label that is not there.
_MATCHING = ("nearest", "pad", "ffill", "backfill", "bfill")


def install() -> None:
    """Attach the accessor now if xarray is loaded, and otherwise as soon as it is."""
    if "xarray" in sys.modules:
        _attach(importlib.import_module("xarray"))
    else:
        sys.meta_path.insert(0, _XarrayFinder())


def _attach(xarray: ModuleType) -> None:
    if "sweep" not in vars(xarray.Dataset):
        xarray.Dataset.sweep = _Placeholder()
    if not hasattr(xarray.Dataset.sel, "selects_methods"):
        xarray.Dataset.sel = _selecting_methods(xarray.Dataset.sel)


def _selecting_methods(sel: Any) -> Any:
    """``Dataset.sel``, for which ``method="FGM"`` selects along a study's dimension of that name.

    xarray has a keyword ``method`` of its own, and would return every method without a word. Only
    data with a study's coordinates is affected. ``DataArray.sel`` calls this one.
    """

    @functools.wraps(sel)
    def select(
        self: Any, indexers: Any = None, method: Any = None, *more: Any, **named: Any
    ) -> Any:
        theirs = method is None or (isinstance(method, str) and method in _MATCHING)
        if not theirs and {"method", "pricer"} <= self.coords.keys():
            self, method = sel(self, {"method": method}, drop=named.get("drop", False)), None
        return sel(self, indexers, method, *more, **named)

    select.selects_methods = True  # type: ignore[attr-defined]
    return select


class _Placeholder:
    """On first use imports the analysis, which registers the real accessor in its place."""

    def __get__(self, dataset: object, owner: type) -> Any:
        # While the analysis registers itself, xarray looks here for a clash of names.
        if dataset is not None or _ANALYSIS not in sys.modules:
            importlib.import_module(_ANALYSIS)
        if any(vars(cls).get("sweep") is self for cls in owner.__mro__):
            raise AttributeError("sweep")
        return getattr(owner if dataset is None else dataset, "sweep")  # noqa: B009


class _XarrayFinder:
    """Finds xarray as usual, and has its loader attach the accessor afterwards."""

    _searching = False

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name != "xarray" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def exec_module(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name:
                    _attach(module)

            spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec
