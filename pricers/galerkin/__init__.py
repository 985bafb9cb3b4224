"""Galerkin's method on a graded mesh: an engine that shares no numerics with FL and FGM."""

from pricers.galerkin.engine import galerkin, typical_seconds
from pricers.galerkin.kernel import NotAnalyticError
from pricers.galerkin.method import Galerkin

__all__ = ["Galerkin", "NotAnalyticError", "galerkin", "typical_seconds"]
