"""The caller's cluster or, failing that, one on this machine for the length of a run."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from dask.system import CPU_COUNT
from distributed import Client

from sweep.errors import InputError, SweepError
from sweep.execution.spawn import spawn

__all__ = ["Client", "cluster_for"]

_MOST_WORKERS = 1024


def cluster_for(client: Client | None, workers: int | None) -> AbstractContextManager[Client]:
    """Check the arguments now, but start nothing until the result is entered."""
    if client is None:
        if workers is not None and (type(workers) is not int or not 1 <= workers <= _MOST_WORKERS):
            raise InputError(f"workers must be from 1 to {_MOST_WORKERS}, not {workers!r}")
        return _local_cluster(workers)
    if workers is not None:
        raise InputError("give a client or a number of local workers, not both")
    if not isinstance(client, Client) or client.asynchronous:
        raise InputError(f"client must be a synchronous distributed.Client, not {client!r}")
    if client.status != "running":
        raise SweepError("the client is closed, or has lost its scheduler")
    return nullcontext(client)


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Client]:
    """Start worker processes on loopback, one for each core unless told, and end them after."""
    # The workers are ended by a signal, and the tracker that tidies up after them would say so.
    quiet = {"PYTHONWARNINGS": "ignore:resource_tracker"}
    count = str(workers or CPU_COUNT)
    with spawn("sweep.execution.host", count, environment=os.environ | quiet, detach=True) as host:
        assert host.stdout is not None
        address = host.stdout.readline().decode().strip()
        if not address:
            raise SweepError("the local cluster did not start; its own message is above")
        with Client(address, set_as_default=False) as client:
            yield client
