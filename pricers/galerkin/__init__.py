"""Galerkin's method on a graded mesh: an engine that shares no numerics with FL and FGM."""

from pricers.galerkin.kernel import NotAnalyticError
from pricers.galerkin.method import Galerkin, galerkin

__all__ = ["Galerkin", "NotAnalyticError", "galerkin"]
