# FORWARD: use pricers.fourier.transforms
import sys
from importlib import import_module

__path__: list[str] = []
for _name in ("backend", "circulant", "elementary", "faber", "folding", "hilbert", "plain"):
    sys.modules[f"{__name__}.{_name}"] = import_module(f"pricers.fourier.transforms.{_name}")
