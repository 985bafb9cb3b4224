"""Making sure that a worker runs the same Python and the same code as the caller."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pricers
from sweep.errors import SweepError
from sweep.execution import fingerprints, guard

_WORKERS_NAMED = 5
_PYTHON = "{}.{}".format(*sys.version_info)
_GUARD = inspect.getsource(guard)


def guarded_task() -> Callable[[dict[str, bytes | None]], Any]:
    """What workers call with ``{"request": ...}``: `guard.price_batch`, with no bytecode sent.

    Given None for a request, it only checks the worker. The scheduler needs no package for it.
    """
    expected = _PYTHON, pricers.__version__, fingerprints.PACKAGE
    return partial(eval, f"exec({_GUARD!r}, globals()) or price_batch(request, *{expected!r})")


def is_python(fault: str) -> bool:
    """Whether a worker's fault is its version of Python, which installing cannot mend."""
    return fault.startswith("it runs Python")


def refusal(faults: Mapping[str, str]) -> SweepError:
    """The error for these workers, given by address with what is wrong with each."""
    lines = [f"  {address}: {fault}" for address, fault in sorted(faults.items())]
    if len(lines) > _WORKERS_NAMED:
        lines[_WORKERS_NAMED:] = [f"  and {len(lines) - _WORKERS_NAMED} more"]
    return SweepError(
        "\n".join(
            [
                f"every worker needs Python {_PYTHON} and levy-sweep {pricers.__version__} "
                f"(code {fingerprints.PACKAGE}), as this process has:",
                *lines,
                "Install it in their environment (`pip install .` in the same checkout), "
                "restart them, and run again.",
            ]
        )
    )
