"""Pricers for barrier options, lookbacks and the extrema of Lévy processes."""

from pricers.contracts import BarrierOption, LookbackOption, Market
from pricers.extrema import Extrema
from pricers.filters import Exponential, Filter, Planck
from pricers.fourier.adaptive import AtomSum, WindowedFL
from pricers.fourier.cos import COS
from pricers.fourier.fgm import FGM
from pricers.fourier.fl import FL
from pricers.galerkin import Galerkin
from pricers.method import Method
from pricers.moved import keep_old_names
from pricers.pricing import price, price_ladder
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
from pricers.result import AccuracyWarning, LadderResult, Result
from pricers.schedule import Steps
from pricers.sinh import Bromwich, Sinh

__version__ = "0.3.0"

__all__ = [
    "CGMY",
    "COS",
    "FGM",
    "FL",
    "NIG",
    "VG",
    "AccuracyWarning",
    "AtomSum",
    "BarrierOption",
    "Bromwich",
    "Exponential",
    "Extrema",
    "Filter",
    "Galerkin",
    "Gaussian",
    "Kou",
    "LadderResult",
    "LevyProcess",
    "LogStable",
    "LookbackOption",
    "Market",
    "Meixner",
    "Merton",
    "Method",
    "MixedTemperedStable",
    "Planck",
    "Result",
    "Sinh",
    "Steps",
    "WindowedFL",
    "price",
    "price_ladder",
]

keep_old_names()
