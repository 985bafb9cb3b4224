"""A store in an S3 bucket, written so that a run which has lost its lease can do no harm.

Every put is on condition that the object is still the version that this writer last saw while
it held the lease. So a put that was held up, for however long, never replaces a later writer's.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any

from sweep.store.backends import lease
from sweep.store.backends.base import LOCK, ROOT, Place, R, T, term
from sweep.store.backends.s3 import ATTEMPTS, Client

# Marks objects without a root as the remains of a creation, and not of a store with results.
_CREATING = "status/writer.creating"
_NO_DATA = {LOCK, lease.CLOCK}

_REQUESTS_AT_ONCE = 16
_FLUSHES_PER_TERM = 3


class Bucket(Place):
    """The objects under an ``s3://`` URL."""

    def __init__(self, url: str) -> None:
        self._client = Client(url)
        self._lease: lease.Lease | None = None
        self._tags: dict[str, str] = {}
        self.flush_seconds = term() / _FLUSHES_PER_TERM

    def __str__(self) -> str:
        return self._client.url

    def __reduce__(self) -> tuple[Any, ...]:
        return Bucket, (str(self),)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        remaining = iter(items)
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            try:
                while some := list(islice(remaining, 2 * _REQUESTS_AT_ONCE)):
                    yield from pool.map(function, some)
            except BaseException:
                # After Ctrl-C or an error, the other requests must not sit out an outage.
                with self._client.impatient():
                    pool.shutdown(cancel_futures=True)
                raise

    def read(self, key: str) -> bytes | None:
        if self._lease and key not in self._tags:
            return None
        found = self._client.get(key)
        return None if found is None else found.content

    def listing(self) -> set[str]:
        return set(self._tags if self._lease else self._client.tags())

    def write(self, files: Mapping[str, bytes]) -> None:
        list(self.map(lambda key: self._put(key, files[key]), files))

    def delete(self, keys: Iterable[str]) -> None:
        # A delete cannot be made conditional, so it is only for files that no store needs.
        for key in set(keys) & set(self._tags):
            self._held().renew()
            self._client.delete(key)
            del self._tags[key]

    def exists(self) -> bool:
        return not self.is_vacant()

    def is_vacant(self) -> bool:
        keys = self.listing() - _NO_DATA
        return not keys or (_CREATING in keys and ROOT not in keys)

    def create(self, files: Mapping[str, bytes]) -> None:
        with self.locked():
            if self.is_vacant():
                self.write({_CREATING: b""})
                self.delete(self.listing() - {*files, *_NO_DATA, _CREATING})
                self.write({key: content for key, content in files.items() if key != ROOT})
                self.write({ROOT: files[ROOT]})
                self.delete([_CREATING])

    @contextmanager
    def locked(self) -> Iterator[None]:
        with lease.Lease(self._client) as held:
            self._tags = self._client.tags()
            # Only now is it certain that those versions are not a later writer's.
            held.renew()
            self._lease = held
            try:
                if ROOT in self._tags:
                    self.delete([_CREATING])
                yield
            finally:
                self._lease = None

    def is_locked(self) -> bool:
        return lease.is_held(self._client)

    def _put(self, key: str, content: bytes) -> None:
        held, over = self._held(), self._tags.get(key)
        held.check()
        for _ in range(ATTEMPTS):
            if (tag := self._client.put(key, content, over)) is not None:
                self._tags[key] = tag
                return
            # What is there may be an attempt of ours whose answer was lost, a late put of the last
            # writer, or a put of the next writer. Renewing after looking rules out the third.
            found = self._client.get(key)
            held.renew()
            if found is not None and found.content == content:
                self._tags[key] = found.tag
                return
            over = found.tag if found else None
        raise self._client.refusal(key)

    def _held(self) -> lease.Lease:
        if self._lease is None:
            raise RuntimeError(f"{self} is written to without its lease")
        return self._lease
