"""Connect to the cluster that ``--cluster`` names."""

import asyncio
import signal
import socket
import ssl
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.util import find_spec

from distributed import Client, Security
from distributed.comm import core as comm
from distributed.comm.addressing import get_address_host_port

from sweep.errors import InputError, SweepError
from sweep.execution import cluster_file
from sweep.execution.cluster_file import Scheduler, Slurm

CONNECT_SECONDS = 15
_CLOSE_SECONDS = 5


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
