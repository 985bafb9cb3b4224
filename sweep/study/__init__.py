"""What to price: studies, from files or from Python, checked before anything runs."""

from sweep.study.changes import differences
from sweep.study.study import Study, load

__all__ = ["Study", "differences", "load"]
