"""From a study to work: which prices there are, what they cost, and how they are batched."""

from sweep.plan.batching import Backlog, Batch, Queue
from sweep.plan.positions import Grid
from sweep.plan.remainder import Remainder
from sweep.plan.work import Cells, References, Reprice, Work

__all__ = [
    "Backlog",
    "Batch",
    "Cells",
    "Grid",
    "Queue",
    "References",
    "Remainder",
    "Reprice",
    "Work",
]
