"""What a caller that times prices needs to know and do beforehand."""

from pricers.contracts import BarrierOption
from pricers.methods import FGM, Method
from pricers.transforms import fft
from pricers.transforms.extras import kernels, optional
from pricers.transforms.hilbert import half_line_plans, interval_plan


def prepare(option: BarrierOption, method: Method) -> None:
    """Compile, and plan the FFTs of such a price, in this thread. Once done it costs microseconds."""
    kernels()
    if option.dates == 1 or (option.lower is None and option.upper is None):
        return
    if isinstance(method, FGM) and option.dates > 2:
        half_line_plans(method.M)
    else:
        interval_plan(method.M)


def fft_library() -> str:
    """The FFT library in use, and Numba if it runs the elementwise work: both move CPU times."""
    numba = optional("numba")
    return fft.library() + (f" with Numba {numba.__version__}" if numba else "")
