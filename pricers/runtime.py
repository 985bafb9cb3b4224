"""What a caller that times prices needs to know and do beforehand."""

from pricers.contracts import BarrierOption
from pricers.methods import Method
from pricers.transforms.backend import backend


def prepare(option: BarrierOption, method: Method) -> None:
    """Compile the inner loops and plan the FFTs of such a price. Once done, it costs little."""
    if option.dates > 1 and (option.lower or option.upper):
        backend().plan(method.M)


def fft_library() -> str:
    """The FFT in use. CPU times from different ones cannot be compared."""
    return backend().NAME
