"""What a caller that times prices needs to know and do beforehand."""

from pricers import jit
from pricers.contracts import Option
from pricers.fourier.transforms.backend import backend
from pricers.method import Method
from pricers.processes import sampling


def prepare(option: Option, method: Method) -> None:
    """Compile the inner loops and plan the FFTs of such a price. Once done, it costs little."""
    jit.engage()
    sampling.formulas()
    method.warm_up(option)


def fft_library() -> str:
    """The FFT in use from now on. CPU times from different ones cannot be compared."""
    jit.engage()
    return backend().NAME
