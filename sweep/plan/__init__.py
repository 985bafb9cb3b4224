"""From a study to work: which prices there are, what they cost, and how they are batched."""

from sweep.plan.backlog import Backlog, Batch
from sweep.plan.positions import Grid
from sweep.plan.queue import Queue
from sweep.plan.work import Cells, References, Work

__all__ = ["Backlog", "Batch", "Cells", "Grid", "Queue", "References", "Work"]
