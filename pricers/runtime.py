"""What a caller that times prices needs to know and do beforehand."""

from pricers.contracts import Option
from pricers.fourier.transforms.backend import backend
from pricers.method import Method


def prepare(option: Option, method: Method) -> None:
    """Compile the inner loops and plan the FFTs of such a price. Once done, it costs little."""
    method.warm_up(option)


def fft_library() -> str:
    """The FFT in use. CPU times from different ones cannot be compared."""
    return backend().NAME
