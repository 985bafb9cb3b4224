"""One writer for a store in a bucket, which has no locks: a lease, kept by conditional puts.

The holder rewrites one small object every few seconds, each time on condition that nobody else
has. A lease that goes unrenewed for its whole term has lapsed, and the next writer takes it.
"""

import json
import math
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime

from sweep.errors import InputError, SweepError
from sweep.progress import note
from sweep.store.backends.base import LOCK
from sweep.store.backends.s3 import Client, Object

CLOCK = "status/writer.clock"
"""Written to learn the server's time, so that no machine's own clock need be right."""

_TERM_VARIABLE = "LEVY_SWEEP_LEASE_SECONDS"
_TERM_SECONDS = 30.0
_RENEWALS_PER_TERM = 5
# S3 gives an object's time in whole seconds.
_CLOCK_STEP_SECONDS = 1.0


def term() -> float:
    """For how many seconds a new lease holds without being renewed."""
    text = os.environ.get(_TERM_VARIABLE) or _TERM_SECONDS
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"{_TERM_VARIABLE} must be a positive number of seconds, not {text!r}")


def is_held(client: Client) -> bool:
    """Whether the lease is current, by this machine's clock."""
    found = client.get(LOCK)
    return found is not None and _seconds_left(found, datetime.now(UTC)) > 0


class Lease:
    """Held while its context is entered."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._term = term()
        self._token = uuid.uuid4().hex
        self._tag: str | None = None
        self._renewals = 0
        self._renewed = -math.inf
        self._turn = threading.Lock()
        self._ended = threading.Event()

    def __enter__(self) -> "Lease":
        self._tag = self._wait_for_lapse()
        if not self._put(self._term):
            raise self._refusal(self._client.get(LOCK))
        threading.Thread(target=self._keep, name="lease", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        # If the server is out of reach, the lease lapses by itself.
        with suppress(SweepError), self._client.impatient():
            self._put(0.0)

    def renew(self) -> None:
        """Prove to the server that the lease is still ours, or raise `SweepError`."""
        if not self._put(self._term):
            raise SweepError(
                f"another run took over {self._client.url} while this one was paused or cut off "
                f"for more than {self._term:g} s, so this one stores nothing more"
            )

    def check(self) -> None:
        """Renew the lease if it may have lapsed."""
        # Not the monotonic clock, which stands still while a machine sleeps.
        if not 0 <= time.time() - self._renewed < self._term / 2:
            self.renew()

    def _keep(self) -> None:
        while not self._ended.wait(self._term / _RENEWALS_PER_TERM):
            # The writer finds out for itself, in `check`.
            with suppress(SweepError):
                if not self._put(self._term):
                    return

    def _put(self, seconds: float) -> bool:
        with self._turn:
            if seconds and self._ended.is_set():
                return False
            started = time.time()
            # An object's tag is a hash of its content, so no two versions may be alike.
            self._renewals += 1
            holder = f"process {os.getpid()} on {socket.gethostname()}"
            state = {"holder": holder, "token": self._token, "renewals": self._renewals}
            content = json.dumps(state | {"seconds": seconds}).encode()
            while (tag := self._client.put(LOCK, content, self._tag)) is None:
                # An earlier attempt of ours may have arrived, and only its answer been lost.
                found = self._client.get(LOCK)
                if found is None or _field(found, "token") != self._token:
                    self._renewed = -math.inf
                    return False
                self._tag = found.tag
            self._tag, self._renewed = tag, started
            return True

    def _wait_for_lapse(self) -> str | None:
        """The tag of a lease that is free to take. Watch a current one until it shows its state."""
        now = self._server_time()
        found = self._client.get(LOCK)
        if found is None:
            return None
        left = _seconds_left(found, now)
        deadline = time.monotonic() + left
        if left > _TERM_SECONDS / _RENEWALS_PER_TERM:
            note(f"Waiting up to {left:.0f} s to see if the last run on this store is still alive.")
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 1.0, self._term / _RENEWALS_PER_TERM))
            latest = self._client.get(LOCK)
            if latest is None or not _field(latest, "seconds"):
                return latest.tag if latest else None
            if latest.tag != found.tag:
                raise self._refusal(latest)
        return found.tag

    def _server_time(self) -> datetime:
        self._client.overwrite(CLOCK, self._token.encode())
        found = self._client.get(CLOCK)
        if found is None or any(self._client.put(CLOCK, b"", tag) for tag in (None, '"0"')):
            raise InputError(
                f"the server of {self._client.url} ignores the conditions of a write (If-Match and "
                "If-None-Match), so it cannot keep two runs apart; use another server, or a folder"
            )
        return found.modified

    def _refusal(self, found: Object | None) -> InputError:
        holder = (found and _field(found, "holder")) or "starting now"
        return InputError(
            f"{self._client.url} is locked by another run ({holder}); "
            "wait for it to end, or stop it"
        )


def _field(lease: Object, name: str) -> str | float | None:
    """Nothing, for the lock file of a store that was copied from a folder."""
    with suppress(ValueError, KeyError, TypeError):
        value: str | float = json.loads(lease.content)[name]
        return value
    return None


def _seconds_left(lease: Object, now: datetime) -> float:
    seconds = _field(lease, "seconds")
    if not isinstance(seconds, int | float) or not seconds:
        return 0.0
    return min(seconds, seconds + _CLOCK_STEP_SECONDS - (now - lease.modified).total_seconds())
