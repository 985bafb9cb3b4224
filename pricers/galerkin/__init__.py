"""Galerkin's method on graded meshes: an engine that shares no numerics with the Fourier methods.

`claim` makes a contract a bounded function, `kernel` a step's law a sum of exponentials, and
`assembly` those a matrix on a `mesh`. Three solvers use them: `fixed` for constant terms, `moving`
for terms that change, and `generator`, with its `elements`, for continuous monitoring.
"""

from pricers.galerkin.engine import galerkin, survival, typical_seconds
from pricers.galerkin.kernel import NotAnalyticError
from pricers.galerkin.method import Galerkin

__all__ = ["Galerkin", "NotAnalyticError", "galerkin", "survival", "typical_seconds"]
