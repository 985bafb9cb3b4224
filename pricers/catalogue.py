"""The built-in methods."""

from pricers.fourier.cos import COS
from pricers.fourier.fgm import FGM
from pricers.fourier.fl import FL
from pricers.galerkin import Galerkin
from pricers.method import Method
from pricers.sinh import Sinh

DEFAULT_METHODS = ("FL", "FGM")
"""The methods of a study that names none."""


def methods() -> dict[str, type[Method]]:
    """The methods of this package, by the name that studies use."""
    return {kind.__name__: kind for kind in (FL, FGM, COS, Galerkin, Sinh)}
