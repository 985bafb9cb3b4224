"""The cluster for a run: the caller's client, a local one, or what ``--cluster`` names.

Arguments are checked at once, but nothing starts until the cluster is entered.
"""

import asyncio
import logging
import os
import signal
import socket
import ssl
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from importlib.util import find_spec

from dask.system import CPU_COUNT
from distributed import Client, Security
from distributed.comm import core as comm
from distributed.comm.addressing import get_address_host_port

from sweep.errors import InputError, SweepError
from sweep.execution import cluster_file
from sweep.execution.cluster_file import Scheduler, Slurm
from sweep.execution.worker import spawn

__all__ = ["Client", "cluster_for", "cluster_named", "connect"]

_MOST_WORKERS = 1024
CONNECT_SECONDS = 15
_CLOSE_SECONDS = 5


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
    return _closed_quietly(connect(name))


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


@contextmanager
def connect(cluster: str) -> Iterator[Client]:
    """A client for an address, a scheduler file or a profile.

    Leaving the block closes the client, and cancels any Slurm jobs that it started. A scheduler
    that was already running is left running.
    """
    target = cluster_file.read(cluster)
    if isinstance(target, Slurm):
        with _start_slurm(target) as client:
            yield client
    else:
        client = _client(target)
        try:
            yield client
        finally:
            # A frozen scheduler never acknowledges the goodbye.
            with suppress(TimeoutError):
                client.close(timeout=_CLOSE_SECONDS)


def _start_slurm(profile: Slurm) -> AbstractContextManager[Client]:
    if not (find_spec("dask_jobqueue") and find_spec("cryptography")):
        raise InputError('a Slurm profile needs an extra: in the checkout, pip install ".[slurm]"')
    # Importing dask-jobqueue makes Ctrl-C exit with status 0, as if the study had finished.
    handler = signal.getsignal(signal.SIGINT)
    try:
        from sweep.execution.slurm import slurm_client
    finally:
        signal.signal(signal.SIGINT, handler)
    return slurm_client(profile)


def _client(scheduler: Scheduler) -> Client:
    security = _security(scheduler)
    try:
        asyncio.run(_knock(scheduler.address, security))
        return Client(
            scheduler.address, security=security, timeout=CONNECT_SECONDS, set_as_default=False
        )
    except OSError as error:
        raise SweepError(
            f"cannot reach the scheduler at {scheduler.address}: {_diagnosis(error, scheduler)}"
        ) from None


async def _knock(address: str, security: Security) -> None:
    """Dask's timeout leaves out its handshake, where a stopped scheduler would hang a client."""
    async with asyncio.timeout(CONNECT_SECONDS + 1):
        link = await comm.connect(
            address, CONNECT_SECONDS, **security.get_connection_args("client")
        )
        await link.close()


def _security(scheduler: Scheduler) -> Security:
    """The profile's certificates, or else those in Dask's own configuration."""
    files = scheduler.certificates
    security = Security()
    if files:
        security = Security(
            require_encryption=True,
            tls_ca_file=str(files.ca),
            tls_client_cert=str(files.cert),
            tls_client_key=str(files.key),
        )
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(
            f"cannot load the TLS files ({error}); ca, cert and key must be PEM files, "
            "and the key must be the certificate's own"
        ) from None
    if context is None and scheduler.address.startswith("tls://"):
        raise InputError(
            f"{scheduler.address} needs a client certificate; give --cluster a profile with this "
            "address and a [tls] table of ca, cert and key"
        )
    return security


def _diagnosis(error: BaseException, scheduler: Scheduler) -> str:
    causes = [error]
    while cause := causes[-1].__cause__ or causes[-1].__context__:
        causes.append(cause)
    if any(isinstance(cause, ssl.SSLCertVerificationError) for cause in causes):
        return "its certificate has expired, or was not signed by the profile's ca"
    if _refuses(scheduler.address):
        return "nothing is listening there; check the address, and that the scheduler is running"
    if scheduler.address.startswith("tls://"):
        advice = "that it uses TLS, and that one authority signed its certificate and yours"
    else:
        advice = "and whether it expects TLS, which needs a profile with certificates"
    return f"no answer; check the address, that the scheduler is running, {advice}"


def _refuses(address: str) -> bool:
    """Dask reports only its last attempt, which may have run out of time before being refused."""
    try:
        socket.create_connection(get_address_host_port(address), timeout=2).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False
