"""Lévy processes for the log-price."""

from pricers.processes.base import BUILT_IN, LevyProcess
from pricers.processes.diffusions import Gaussian, Kou, Merton
from pricers.processes.pure_jump import NIG, VG, Meixner
from pricers.processes.stable import CGMY, LogStable, MixedTemperedStable

__all__ = [
    "CGMY",
    "NIG",
    "VG",
    "Gaussian",
    "Kou",
    "LevyProcess",
    "LogStable",
    "Meixner",
    "Merton",
    "MixedTemperedStable",
    "models",
]


def models() -> dict[str, type[LevyProcess]]:
    """The processes defined in this package, by lower-case class name."""
    return {model.__name__.lower(): model for model in BUILT_IN}
