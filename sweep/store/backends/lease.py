"""One writer for a store in a bucket, which has no locks: a lease, kept by conditional puts.

The holder rewrites one small object every few seconds, each time on condition that nobody else
has. A lease that goes unrenewed for its whole term has lapsed, and the next writer takes it.
"""

import json
import math
import random
import threading
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime

from sweep.errors import InputError, SweepError
from sweep.store.backends.base import LOCK, holder, locked_out, taken_over, term, waiting
from sweep.store.backends.s3 import ATTEMPTS, Client, Object

CLOCK = "status/writer.clock"
"""Written to learn the server's time, so that no machine's own clock need be right."""

_RENEWALS_PER_TERM = 5
# S3 gives an object's time in whole seconds.
_CLOCK_STEP_SECONDS = 1.0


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
            raise taken_over(self._client.url)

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
            state = {"holder": holder(), "token": self._token, "renewals": self._renewals}
            content = json.dumps(state | {"seconds": seconds}).encode()
            for _ in range(ATTEMPTS):
                if (tag := self._client.put(LOCK, content, self._tag)) is not None:
                    self._tag, self._renewed = tag, started
                    return True
                # An earlier attempt of ours may have arrived, and only its answer been lost.
                found = self._client.get(LOCK)
                if found is None or _field(found, "token") != self._token:
                    self._renewed = -math.inf
                    return False
                self._tag = found.tag
            raise self._client.refusal(LOCK)

    def _wait_for_lapse(self) -> str | None:
        """The tag of a lease that is free to take. Watch a current one until it shows its state."""
        now = self._server_time()
        found = self._client.get(LOCK)
        if found is None:
            return None
        left = _seconds_left(found, now)
        deadline = time.monotonic() + left
        waiting(left)
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 1.0, self._term / _RENEWALS_PER_TERM))
            latest = self._client.get(LOCK)
            if latest is None or not _field(latest, "seconds"):
                return latest.tag if latest else None
            if latest.tag != found.tag:
                raise self._refusal(latest)
        return found.tag

    def _server_time(self) -> datetime:
        """The time on the server, once it has shown that it honours the conditions of a put."""
        client = self._client
        for attempt in range(ATTEMPTS):
            client.overwrite(CLOCK, f"{self._token} {attempt}".encode())
            if (found := client.get(CLOCK)) is None:
                break
            content, latest = f"{self._token} {attempt} again".encode(), None
            # Ceph's gateway can refuse a tag in the quotes that the standard puts around it.
            for client.quotes_tags in (True, False):
                # The answer may be lost, so it is the object that tells.
                client.put(CLOCK, content, found.tag)
                if (latest := client.get(CLOCK)) and latest.content == content:
                    if any(client.put(CLOCK, b"", tag) for tag in (None, "0")):
                        raise self._unfit("ignores the conditions of a write")
                    return found.modified
            if latest and latest.tag == found.tag:
                break
            # Another run is making the same test.
            time.sleep(random.uniform(0, 0.05 * 2**attempt))
        raise self._unfit("refuses a write whose condition holds")

    def _unfit(self, fault: str) -> InputError:
        return InputError(
            f"the server of {self._client.url} {fault} (If-Match and If-None-Match), so it cannot "
            "keep two runs apart; use another server, or a folder"
        )

    def _refusal(self, found: Object | None) -> InputError:
        return locked_out(self._client.url, str((found and _field(found, "holder")) or ""))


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
