"""What the methods say of a study's options: which settings matter, and how long a price takes."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers import BarrierOption, Market, Method
from sweep.outcomes import Index
from sweep.plan.positions import Grid
from sweep.study import Study, schemes

Point = dict[str, Any]

# For a method that cannot say. The run soon measures it.
_UNKNOWN_SECONDS = 0.01


class Traits:
    """Tables over the methods and the `options`, the dimensions that choose an option."""

    def __init__(
        self,
        study: Study,
        grid: Grid,
        options: Grid,
        contract_at: Callable[[Point], tuple[BarrierOption, Market] | None],
        scheme_at: Callable[[Point], Method],
    ) -> None:
        self._grid, self._scheme_at = grid, scheme_at
        self._methods, self._both = grid.only(["method"]), grid.only(["method", *options.dims])
        self._fields = [schemes.fields(cls) for cls in study.methods.values()]
        choosy: dict[int, Method] = {}
        for row, (name, cls) in enumerate(study.methods.items()):
            if cls.unused_fields is not Method.unused_fields:
                with suppress(Exception):
                    choosy[row] = scheme_at({"method": name})
        self._unused: dict[str, NDArray[np.bool_]] = {}
        # Options that are alike in these respects cost about the same, so one stands for them all.
        kinds: dict[tuple[Any, ...], int] = {}
        self._examples: list[BarrierOption] = []
        self._kind = np.zeros(options.size, np.int64)
        for position in range(options.size):
            if (contract := contract_at(options.point(position))) is None:
                continue
            option = contract[0]
            kind = option.count, option.lower is None, option.upper is None, option.knock
            self._kind[position] = kinds.setdefault(kind, len(kinds))
            if len(kinds) > len(self._examples):
                self._examples.append(option)
            for row, method in choosy.items():
                with suppress(Exception):
                    for key in method.unused_fields(option):
                        if key not in self._unused:
                            self._unused[key] = np.zeros((len(self._fields), options.size), bool)
                        self._unused[key][row, position] = True
        self._options = options
        self._seconds = np.full((len(self._fields), len(grid.axes["M"]), len(kinds)), np.nan)
        self._uses: dict[str, tuple[Grid, NDArray[np.bool_]]] = {}

    def uses(self, setting: str) -> tuple[Grid, NDArray[np.bool_]]:
        """The dimensions that decide whether a price depends on a setting, and where it does."""
        if setting not in self._uses:
            grid, table = self._methods, np.array([setting in own for own in self._fields])
            if setting in self._unused:
                grid, every = self._both, np.arange(self._both.size)
                method, option = grid.along("method", every), grid.project(every, self._options)
                table = table[method] & ~self._unused[setting][method, option]
            self._uses[setting] = grid, table
        return self._uses[setting]

    def seconds(self, method: Index, M: Index, option: Index) -> NDArray[np.float64]:
        """Rough seconds for prices at these places along ``method``, ``M`` and the options."""
        table = self._seconds.reshape(-1)
        places = np.ravel_multi_index((method, M, self._kind[option]), self._seconds.shape)
        for place in np.unique(places[np.isnan(table[places])]):
            table[place] = self._expected(*map(int, np.unravel_index(place, self._seconds.shape)))
        return table[places]

    def _expected(self, method: int, M: int, kind: int) -> float:
        point = {"method": self._grid.axes["method"][method], "M": self._grid.axes["M"][M]}
        with suppress(Exception):
            seconds = float(self._scheme_at(point).expected_seconds(self._examples[kind]))
            if 0 < seconds < math.inf:
                return seconds
        return _UNKNOWN_SECONDS
