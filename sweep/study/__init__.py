"""What to price: studies, from files or from Python, checked before anything runs."""

import sys
from types import ModuleType

from sweep.study.record import differences
from sweep.study.samples import Family, Range, Sample, Span
from sweep.study.study import Study, load

__all__ = ["Range", "Sample", "Study", "differences", "load"]

# A study that version 0.2.0 pickled names these two classes by the modules that they were in.
for _module, _name, _class in (("families", "Family", Family), ("ranges", "Range", Span)):
    _old = sys.modules[f"{__name__}.{_module}"] = ModuleType(f"{__name__}.{_module}")
    setattr(_old, _name, _class)
