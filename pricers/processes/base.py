"""What a pricer needs to know of a Lévy process."""

import dataclasses
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

from pricers.arrays import Complex, Real

T = TypeVar("T")


class LevyProcess(ABC):
    """The log-price's dynamics. A subclass gives `exponent` and `strip`.

    Make it a frozen dataclass of numbers, and a sweep will record its fields as coordinates.
    Pricing first checks it against what every Lévy exponent obeys, and raises ValueError if not.
    """

    @abstractmethod
    def exponent(self, xi: Complex) -> Complex:
        """ψ(ξ), with E[exp(iξX_t)] = exp(tψ(ξ)), for an array with −Im ξ inside `strip`.

        Its drift does not matter: pricing replaces it with the risk-neutral one.
        """

    @property
    @abstractmethod
    def strip(self) -> tuple[float, float]:
        """The ends of the range of s where E[exp(sX_1)] is finite. It must hold 0 and 1."""

    def envelope(self, xi: Complex) -> Real:
        """A bound on Re ψ(ξ) that does not rise with |Re ξ|.

        Truncation errors are judged from samples of it. Override it only if Re ψ oscillates, as it
        does when jumps are all of nearly one size.
        """
        return self.exponent(xi).real

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that define the process, by name."""
        if dataclasses.is_dataclass(self):
            values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        else:
            values = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return {name: float(v) for name, v in values.items() if isinstance(v, numbers.Real)}


Model = TypeVar("Model", bound=type[LevyProcess])
BUILT_IN: list[type[LevyProcess]] = []
"""The package's own processes, whose formulas are known to be right and to keep their digits."""


def built_in(model: Model) -> Model:
    """Add a class to `BUILT_IN`."""
    BUILT_IN.append(model)
    return model


def model_of(process: LevyProcess) -> type[LevyProcess] | None:
    """The built-in class whose formulas the process uses, or None if it has any of its own.

    A subclass that adds a name or a default is still that model. One that replaces a method is
    known only by the values of its exponent.
    """
    kind = type(process)
    if kind in BUILT_IN:
        return kind
    for model in BUILT_IN:
        if isinstance(process, model):
            fields = model.__annotations__
            names = {n for n in vars(model) if not (n.startswith(("__", "_abc")) or n in fields)}
            if all(
                getattr(kind, name) is getattr(model, name)
                for name in (*names, "envelope", "__post_init__")
            ):
                return model
    return None


def remembered(function: Callable[[LevyProcess], T]) -> Callable[[LevyProcess], T]:
    """Cache a function for frozen dataclasses. Another process may have changed since last time."""
    cached = lru_cache(maxsize=256)(function)

    def lookup(process: LevyProcess) -> T:
        settings = vars(type(process)).get("__dataclass_params__")
        if settings and settings.frozen:
            with suppress(TypeError):  # A field need not be hashable.
                return cached(process)
        return function(process)

    return lookup
