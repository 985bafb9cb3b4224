"""Hilbert-transform pricers for discretely monitored barrier options under Lévy processes."""

from pricers.contracts import BarrierOption, Market
from pricers.filters import Exponential, Filter, Planck
from pricers.methods import FGM, FL
from pricers.pricing import price
from pricers.processes import (
    CGMY,
    NIG,
    VG,
    Gaussian,
    Kou,
    LevyProcess,
    LogStable,
    Meixner,
    Merton,
    MixedTemperedStable,
)
from pricers.result import AccuracyWarning, Result

__version__ = "0.1.0"

__all__ = [
    "CGMY",
    "FGM",
    "FL",
    "NIG",
    "VG",
    "AccuracyWarning",
    "BarrierOption",
    "Exponential",
    "Filter",
    "Gaussian",
    "Kou",
    "LevyProcess",
    "LogStable",
    "Market",
    "Meixner",
    "Merton",
    "MixedTemperedStable",
    "Planck",
    "Result",
    "price",
]
