"""What a pricer needs to know of a Lévy process."""

import dataclasses
import numbers
from abc import ABC, abstractmethod

from pricers.arrays import Complex, Real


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
