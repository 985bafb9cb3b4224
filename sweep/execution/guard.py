"""What a worker runs first for each batch: a check that it has the caller's Python and code.

This file is sent as text. A function would travel as bytecode, which crashes another minor version
of Python, and a name would need the package to be there. So it may assume nothing but Dask.
"""

import sys
import time


def price_batch(request, python, version, code):  # type: ignore[no-untyped-def]
    """A batch's report, or the worker's address and its fault. With no request, only the fault."""
    from distributed import get_worker

    try:
        fault = _fault(python, version, code)
        if fault is None:
            from sweep.execution import worker

            return request and worker.run(request, get_worker().memory_manager.memory_limit or 0)
    except ImportError as error:
        fault = f"it cannot import levy-sweep ({error})"
    except OSError as error:
        fault = f"it cannot price: {error}"
    if request is None:
        return fault
    # A worker that answered at once would look idle, and Dask would give it the others' batches.
    time.sleep(0.2)
    return get_worker().address, fault


def _fault(python: str, version: str, code: str) -> "str | None":
    found = "{}.{}".format(*sys.version_info)
    if found != python:
        return f"it runs Python {found}, and this process Python {python}"
    from pricers import __version__

    if __version__ != version:
        return f"it has levy-sweep {__version__}"
    from sweep.execution.modules import PACKAGE

    if code != PACKAGE:
        return f"it has levy-sweep {version} with other code ({PACKAGE})"
    return None
