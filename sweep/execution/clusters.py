"""The cluster for a run. Arguments are checked at once; nothing starts until it is entered."""

import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

from dask.system import CPU_COUNT
from distributed import Client

from sweep.errors import InputError, SweepError
from sweep.execution import cluster_file, deploy
from sweep.execution.spawn import spawn

__all__ = ["Client", "cluster_for", "cluster_named"]

_MOST_WORKERS = 1024


def cluster_for(client: Client | None, workers: int | None) -> AbstractContextManager[Client]:
    """The caller's client, or else a cluster on this machine."""
    if client is None:
        if workers is not None and (type(workers) is not int or not 1 <= workers <= _MOST_WORKERS):
            raise InputError(f"workers must be from 1 to {_MOST_WORKERS}, not {workers!r}")
        return _closed_quietly(_local_cluster(workers))
    if workers is not None:
        raise InputError("give a client or a number of local workers, not both")
    if not isinstance(client, Client) or client.asynchronous:
        raise InputError(f"client must be a synchronous distributed.Client, not {client!r}")
    if client.status != "running":
        raise SweepError("the client is closed, or has lost its scheduler")
    return nullcontext(client)


def cluster_named(name: str) -> AbstractContextManager[Client]:
    """The cluster at an address, or in a scheduler file or profile."""
    cluster_file.read(name)
    return _closed_quietly(deploy.connect(name))


@contextmanager
def _closed_quietly(cluster: AbstractContextManager[Client]) -> Iterator[Client]:
    """A client that has lost its scheduler logs tracebacks, which bury the cause.

    One comes from a message that was on its way, and one from closing.
    """
    logger, sender = map(logging.getLogger, ("distributed.client", "distributed.batched"))
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        stack.callback(sender.setLevel, sender.level)
        sender.setLevel(logging.WARNING)
        client = stack.enter_context(cluster)
        stack.callback(logger.setLevel, logging.CRITICAL)
        yield client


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
