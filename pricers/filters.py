"""Spectral filters σ(η), where η = ξ/ξ_max runs over [−1, 1]."""

import math
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np

from pricers.arrays import Real
from pricers.validation import instance, set_integer, set_real


@dataclass(frozen=True)
class Filter(ABC):
    """An even function that falls from 1 at η = 0 to 0 at |η| = 1."""

    name: ClassVar[str]
    """What a study file calls it: the `exp` of `exp(12)`."""
    letter: ClassVar[str]
    """Its suffix in the paper's labels: the `E` of `FGM-E`."""

    @abstractmethod
    def __call__(self, eta: Real) -> Real:
        """σ(η)."""

    @property
    def label(self) -> str:
        """The filter as a study file writes it."""
        return f"{self.name}({', '.join(map(repr, astuple(self)))})"


@dataclass(frozen=True)
class Exponential(Filter):
    """σ(η) = exp(−ϑη^p), with p = `order` and ϑ = 16 ln 10, so that σ(1) is a rounding error.

    Args:
        order: The even power p. The higher it is, the later and steeper the fall.
    """

    name = "exp"
    letter = "E"

    order: int = 12

    def __post_init__(self) -> None:
        set_integer(self, "order", 2, 1_000_000, even=True)

    def __call__(self, eta: Real) -> Real:
        sigma: Real = np.exp(-16 * math.log(10) * np.abs(eta) ** self.order)
        return sigma


@dataclass(frozen=True)
class Planck(Filter):
    """The Planck taper: 1 up to |η| = 1 − ε, then a fall to 0 with every derivative continuous.

    Args:
        epsilon: The fraction ε of the grid over which it falls, above 0 and at most 1.
    """

    name = "planck"
    letter = "P"

    epsilon: float = 0.5

    def __post_init__(self) -> None:
        set_real(self, "epsilon", above=0, most=1)

    def __call__(self, eta: Real) -> Real:
        # At the ends of the slope the infinities give exactly 0 and 1.
        with np.errstate(divide="ignore", over="ignore"):
            height = np.clip((1 - np.abs(eta)) / self.epsilon, 0.0, 1.0)
            sigma: Real = 1 / (1 + np.exp(1 / height - 1 / (1 - height)))
        return sigma


def kinds() -> dict[str, type[Filter]]:
    """The filters of this module, by the name that study files use."""
    return {kind.name: kind for kind in Filter.__subclasses__() if kind.__module__ == __name__}


def check_filter(filter: object) -> None:
    """Check a method's `filter` argument."""
    if filter is not None:
        instance("filter", filter, Filter, "None or a filter such as Exponential(order=12)")
