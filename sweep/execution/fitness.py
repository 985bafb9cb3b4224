"""Making sure that a worker runs the same version of this package as the caller."""

from collections.abc import Callable, Mapping
from typing import Any

import pricers
from sweep.errors import SweepError

_WORKERS_NAMED = 5


def guarded_task() -> Callable[[bytes | None], Any]:
    """The function that workers run. Given None, it only checks the worker.

    It returns a `Report`, or the worker's address and what is wrong with it. Being nested, it is
    pickled whole, so it runs where the package is missing, and the scheduler needs none.
    """
    expected = pricers.__version__

    def price_batch(request: bytes | None) -> Any:
        try:
            from pricers import __version__ as found

            if found == expected:
                from sweep.execution import task

                return request and task.run(request)
            fault = f"it has levy-sweep {found}"
        except ImportError as error:
            fault = f"it cannot import levy-sweep ({error})"
        except OSError as error:
            fault = f"it cannot price: {error}"
        if request is None:
            return fault
        from distributed import get_worker

        return get_worker().address, fault

    return price_batch


def refusal(faults: Mapping[str, str]) -> SweepError:
    """The error for these workers, given by address with what is wrong with each."""
    lines = [f"  {address}: {fault}" for address, fault in sorted(faults.items())]
    if len(lines) > _WORKERS_NAMED:
        lines[_WORKERS_NAMED:] = [f"  and {len(lines) - _WORKERS_NAMED} more"]
    return SweepError(
        "\n".join(
            [
                f"every worker needs levy-sweep {pricers.__version__}, as this process has:",
                *lines,
                "Install it in their environment (`pip install .` in the same checkout), "
                "restart them, and run again.",
            ]
        )
    )
