# FORWARD: use sweep.runner
from sweep.runner import Run

__all__ = ["Run"]
