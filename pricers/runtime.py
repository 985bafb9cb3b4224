"""What a caller that times prices needs to know and do beforehand."""

from pricers.contracts import Option
from pricers.method import Method
from pricers.transforms.backend import backend


def prepare(option: Option, method: Method) -> None:
    """Compile the inner loops and plan the FFTs of such a price. Once done, it costs little."""
    method.warm_up(option)


def fft_library() -> str:
    """The FFT in use. CPU times from different ones cannot be compared."""
    return backend().NAME
