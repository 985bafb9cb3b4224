"""Requests to S3, through obstore: finding the keys, retrying, and saying what went wrong.

A server's answer can quote the keys that it refuses, so only its code reaches a message.
"""

import os
import random
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from sweep.errors import InputError, SweepError

T = TypeVar("T")

# A server that has never answered is more likely a wrong address than an outage.
_FIRST_PATIENCE_SECONDS = 8.0
_PATIENCE_SECONDS = 300.0
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 4.0
_REQUEST_TIMEOUT = timedelta(seconds=60)
# Temporary keys are renewed by boto3 at least ten minutes before they end, and obstore asks
# again five minutes before this time is up.
_KEYS_KEPT = timedelta(minutes=9)

# From "Error best practices" and "Conditional writes" in the S3 user guide, besides any 5xx.
_PASSING_STATUSES = {408, 409, 429}
_PASSING_CODES = {"RequestTimeout", "IncompleteBody", "BadDigest", "SlowDown"}
_KEY_CODES = {"ExpiredToken", "InvalidToken", "TokenRefreshRequired"}


class Object(NamedTuple):
    """An object's content, the tag of that version, and the server's time of writing it."""

    content: bytes
    tag: str
    modified: datetime


class Client:
    """The objects under one ``s3://`` URL. It pickles as the URL alone, without keys."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._bucket, _, self._prefix = url.removeprefix("s3://").partition("/")
        self._server = "the server"
        self._patience = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Client, (self.url,)

    def get(self, key: str) -> Object | None:
        """An object, if there is one."""

        def get() -> Object:
            answer = self._store.get(key)
            meta = answer.meta
            return Object(bytes(answer.bytes()), meta["e_tag"], meta["last_modified"])

        return self._ask(get, "read")

    def tags(self) -> dict[str, str]:
        """Every object's tag, in one request for each thousand."""
        found = self._ask(lambda: self._store.list().collect(), "list") or []
        return {meta["path"]: meta["e_tag"] for meta in found if meta["path"]}

    def put(self, key: str, content: bytes, over: str | None) -> str | None:
        """Replace the version tagged `over`, or no object at all, and return the new tag.

        Returns None, having written nothing, if that is not what is there.
        """
        return self._put(key, content, "create" if over is None else {"e_tag": over})

    def overwrite(self, key: str, content: bytes) -> None:
        """Replace whatever is there."""
        self._put(key, content, "overwrite")

    def delete(self, key: str) -> None:
        """Remove an object, if there is one."""
        self._ask(lambda: self._store.delete(key), "write to")

    @contextmanager
    def impatient(self) -> Iterator[None]:
        """Give up soon, even on requests that other threads have under way."""
        self._patience = -1.0
        try:
            yield
        finally:
            self._patience = 0.0

    def _put(self, key: str, content: bytes, mode: Any) -> str | None:
        answer = self._ask(
            lambda: self._store.put(key, content, mode=mode, use_multipart=False), "write to"
        )
        return None if answer is None else str(answer["e_tag"])

    def _ask(self, request: Callable[[], T], verb: str) -> T | None:
        """The answer, or None if there is no such object or a condition did not hold."""
        _ = self._store
        from obstore.exceptions import BaseError

        started, pause = time.monotonic(), _FIRST_PAUSE_SECONDS
        while True:
            try:
                answer = request()
            except (BaseError, OSError) as error:
                status, code = _status(error), _found(r"<Code>(\w+)</Code>", error)
            else:
                self._patience = self._patience or _PATIENCE_SECONDS
                return answer
            if status == 412 or (status == 404 and code != "NoSuchBucket"):
                return None
            passing = status in _PASSING_STATUSES or code in _PASSING_CODES
            passing |= not status or (status >= 500 and status != 501)
            waited = time.monotonic() - started
            if not passing or waited > max(self._patience, _FIRST_PATIENCE_SECONDS):
                raise self._explained(verb, status, code, waited)
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _explained(self, verb: str, status: int, code: str, waited: float) -> SweepError:
        cannot, answer = f"cannot {verb} {self.url}", f"{status} {code}".strip()
        if code == "NoSuchBucket":
            return InputError(f"{cannot}: {self._server} has no bucket {self._bucket}; create it")
        if code == "RequestTimeTooSkewed":
            return InputError(f"{cannot}: this machine's clock is wrong ({answer})")
        if status == 301 or code == "AuthorizationHeaderMalformed":
            return InputError(f"{cannot}: the bucket is in another region; set AWS_REGION")
        if status in (401, 403) or code in _KEY_CODES:
            return InputError(
                f"{cannot}: {self._server} refused the keys ({answer}); check AWS_PROFILE or "
                "AWS_ACCESS_KEY_ID, and that they may list, read and write this bucket"
            )
        if not status:
            return SweepError(f"{cannot}: no answer from {self._server} for {waited:.0f} s.")
        return SweepError(f"{cannot}: {self._server} answered {answer}.")

    @cached_property
    def _store(self) -> Any:
        try:
            import boto3
            from botocore.exceptions import BotoCoreError, ClientError, ProfileNotFound
            from obstore.auth.boto3 import Boto3CredentialProvider
            from obstore.store import S3Store
        except ImportError as error:
            raise InputError(
                f"{self.url} needs {error.name}, from the extra levy-sweep[s3]: "
                'in the checkout, pip install ".[s3]"'
            ) from None
        try:
            # obstore alone would miss profiles, and all else that is set in ~/.aws.
            session = boto3.Session(region_name=_region())
            if (keys := session.get_credentials()) is not None:
                keys.get_frozen_credentials()
                settings = session.client("s3").meta
        except (BotoCoreError, ClientError, ValueError, OSError) as error:
            cause = error if isinstance(error, ProfileNotFound) else type(error).__name__
            raise InputError(f"cannot read AWS's settings for {self.url}: {cause}") from None
        if keys is None:
            raise InputError(
                f"found no keys for {self.url}; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY, or run `aws configure`"
            )
        self._server = urlsplit(settings.endpoint_url).netloc.rpartition("@")[2]
        return S3Store(
            self._bucket,
            prefix=self._prefix or None,
            endpoint=settings.endpoint_url,
            region=settings.region_name.replace("aws-global", "us-east-1"),
            virtual_hosted_style_request=False,
            credential_provider=Boto3CredentialProvider(session, ttl=_KEYS_KEPT),
            client_options={"allow_http": True, "timeout": _REQUEST_TIMEOUT},
            # obstore would not retry a conditional put whose connection was cut.
            retry_config={"max_retries": 0},
        )


def _region() -> str | None:
    """AWS's command line reads this variable, and boto3 does not."""
    return os.environ.get("AWS_REGION") or None


def _status(error: Exception) -> int:
    """The HTTP status that obstore reports, or 0 if no whole answer came."""
    with suppress(ValueError):
        return int(_found(r"status code: (\d{3})", error))
    if "redirect" in str(error).lower():
        return 301
    known = {"FileNotFoundError": 404, "AlreadyExistsError": 412, "PreconditionError": 412}
    return known.get(type(error).__name__, 0)


def _found(pattern: str, error: Exception) -> str:
    match = re.search(pattern, str(error))
    return match[1] if match else ""
