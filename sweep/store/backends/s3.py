"""Requests to S3, through obstore: finding the keys, retrying, and saying what went wrong.

A server's answer can quote the keys that it refuses, so only its code reaches a message.
"""

import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from sweep.errors import InputError, SweepError

T = TypeVar("T")

ATTEMPTS = 8
"""How often a conditional put is tried whose condition the server denies."""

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
_EXPIRED_CODES = {"ExpiredToken", "TokenRefreshRequired"}
# How obstore's errors tell of what has no status. Neither can come from a path that they quote.
_REDIRECTED = r"\bBareRedirect,?\n"
_UNTRUSTED = r"\bInvalidCertificate\(\n"
_LOG_IN_AGAIN = "log in again, as with `aws sso login` or `aws login`, or get new keys"

_CONNECTING = threading.Lock()


class Object(NamedTuple):
    """An object's content, its version's tag without quotes, and the server's time of writing."""

    content: bytes
    tag: str
    modified: datetime


class Client:
    """The objects under one ``s3://`` URL. It pickles as the URL alone, without keys."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._bucket = url.removeprefix("s3://").partition("/")[0]
        self.quotes_tags = True
        self._patience = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Client, (self.url,)

    def get(self, key: str) -> Object | None:
        """An object, if there is one."""

        def get() -> Object:
            answer = self._link.store.get(key)
            meta = answer.meta
            return Object(bytes(answer.bytes()), meta["e_tag"].strip('"'), meta["last_modified"])

        return self._ask(get, "read")

    def tags(self) -> dict[str, str]:
        """Every object's tag, in one request for each thousand."""
        found = self._ask(lambda: self._link.store.list().collect(), "list") or []
        return {meta["path"]: meta["e_tag"].strip('"') for meta in found if meta["path"]}

    def put(self, key: str, content: bytes, over: str | None) -> str | None:
        """Replace the version tagged `over`, or no object at all, and return the new tag.

        Returns None, having written nothing, if that is not what is there.
        """
        tag = f'"{over}"' if self.quotes_tags else over
        return self._put(key, content, "create" if over is None else {"e_tag": tag})

    def refusal(self, key: str) -> SweepError:
        """The error of a put that has had all its `ATTEMPTS`."""
        return SweepError(f"cannot write to {self.url}: the server refuses to replace {key}.")

    def overwrite(self, key: str, content: bytes) -> None:
        """Replace whatever is there."""
        self._put(key, content, "overwrite")

    def delete(self, key: str) -> None:
        """Remove an object, if there is one."""
        self._ask(lambda: self._link.store.delete(key), "write to")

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
            lambda: self._link.store.put(key, content, mode=mode, use_multipart=False), "write to"
        )
        return None if answer is None else str(answer["e_tag"]).strip('"')

    def _ask(self, request: Callable[[], T], verb: str) -> T | None:
        """The answer, or None if there is no such object or a condition did not hold."""
        link = self._link
        from obstore.exceptions import BaseError

        started, pause = time.monotonic(), _FIRST_PAUSE_SECONDS
        while True:
            try:
                answer = request()
            except (BaseError, OSError) as error:
                status, code = _status(error), _found(r"<Code>(\w+)</Code>", error)
                untrusted = not status and bool(re.search(_UNTRUSTED, str(error)))
            else:
                self._patience = self._patience or _PATIENCE_SECONDS
                return answer
            # Any other 404 is of the bucket or the server, and must not make data look absent.
            if status == 412 or (code == "NoSuchKey" and verb != "list"):
                return None
            if untrusted:
                raise InputError(
                    f"cannot {verb} {self.url}: the certificate of {link.server} is not trusted, "
                    "or is for another name or time; name its authority's file in AWS_CA_BUNDLE"
                )
            passing = status in _PASSING_STATUSES or code in _PASSING_CODES
            passing |= not status or (status >= 500 and status != 501)
            waited = time.monotonic() - started
            if not passing or waited > max(self._patience, _FIRST_PATIENCE_SECONDS):
                _connect.cache_clear()
                raise self._explained(verb, status, code, waited)
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _explained(self, verb: str, status: int, code: str, waited: float) -> SweepError:
        cannot, answer = f"cannot {verb} {self.url}", f"{status} {code}".strip()
        server = self._link.server
        if code == "NoSuchBucket":
            return InputError(f"{cannot}: {server} has no bucket {self._bucket}; create it")
        if status == 404:
            return InputError(
                f"{cannot}: {server} answered {answer}, as no S3 server with that bucket would; "
                "check AWS_ENDPOINT_URL, and addressing_style in your AWS profile"
            )
        if code == "RequestTimeTooSkewed":
            return InputError(f"{cannot}: this machine's clock is wrong ({answer})")
        if status == 301 or code == "AuthorizationHeaderMalformed":
            return InputError(f"{cannot}: the bucket is in another region; set AWS_REGION")
        if code in _EXPIRED_CODES:
            return InputError(f"{cannot}: your login has expired ({answer}); {_LOG_IN_AGAIN}")
        if status in (401, 403) or code == "InvalidToken":
            return InputError(
                f"{cannot}: {server} refused the keys ({answer}); check AWS_PROFILE or "
                "AWS_ACCESS_KEY_ID, and that they may list, read and write this bucket"
            )
        if status:
            return SweepError(f"{cannot}: {server} answered {answer}.")
        return self._link.keys.fault or SweepError(
            f"{cannot}: no answer from {server} for {waited:.0f} s."
        )

    @cached_property
    def _link(self) -> "_Link":
        try:
            import boto3  # noqa: F401
            from obstore.store import S3Store  # noqa: F401
        except ImportError as error:
            raise InputError(
                f"{self.url} needs {error.name}, from the extra levy-sweep[s3]: "
                'in the checkout, pip install ".[s3]"'
            ) from None
        with _CONNECTING:
            return _connect(self.url, _settings())


class _Keys:
    """Hands obstore the keys that boto3 keeps fresh. obstore would report a `fault` as silence."""

    def __init__(self, url: str, credentials: Any) -> None:
        self.fault: InputError | None = None
        self._url, self._credentials = url, credentials

    def __call__(self) -> dict[str, Any]:
        try:
            keys, self.fault = self._credentials.get_frozen_credentials(), None
        except Exception as error:
            self.fault = _login_fault(self._url, error)
            raise self.fault from None
        found = {"access_key_id": keys.access_key, "secret_access_key": keys.secret_key}
        return found | {"token": keys.token, "expires_at": datetime.now(UTC) + _KEYS_KEPT}


class _Link(NamedTuple):
    """obstore's connection, the server's name for messages, and the keys."""

    store: Any
    server: str
    keys: _Keys


def _settings() -> tuple[Any, ...]:
    """All that a connection was made from. A forked process needs one of its own."""
    found: list[Any] = [os.getpid()]
    for name in sorted(os.environ):
        if name.startswith(("AWS_", "BOTO", "REQUESTS_CA")) or name.upper().endswith("_PROXY"):
            found.append((name, os.environ[name]))
    for variable, usual in (
        ("AWS_CONFIG_FILE", "config"),
        ("AWS_SHARED_CREDENTIALS_FILE", "credentials"),
    ):
        with suppress(OSError):
            file = os.path.expanduser(os.environ.get(variable, f"~/.aws/{usual}"))
            found.append(os.stat(file).st_mtime_ns)
    return tuple(found)


@lru_cache(maxsize=16)
def _connect(url: str, settings: tuple[Any, ...]) -> _Link:
    """Each Dask task unpickles a client of its own, and a session takes longer than most reads."""
    import boto3
    import botocore.session
    from botocore.exceptions import BotoCoreError, ClientError
    from obstore.store import S3Store

    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    try:
        # obstore alone would miss profiles, and all else that is set in ~/.aws.
        core = botocore.session.get_session()
        # AWS's command line reads this variable, and boto3 does not.
        session = boto3.Session(
            region_name=os.environ.get("AWS_REGION") or None, botocore_session=core
        )
        if (credentials := session.get_credentials()) is not None:
            credentials.get_frozen_credentials()
            meta = session.client("s3").meta
            bundle = core.get_config_variable("ca_bundle") or os.environ.get("REQUESTS_CA_BUNDLE")
    except (BotoCoreError, ClientError, ValueError, OSError, RuntimeError) as error:
        raise _login_fault(url, error) from None
    if credentials is None:
        raise InputError(
            f"found no keys for {url}; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or run `aws configure`"
        )
    endpoint = urlsplit(meta.endpoint_url)
    server, keys = endpoint.netloc.rpartition("@")[2], _Keys(url, credentials)
    if virtual := _is_virtual(bucket, server, (meta.config.s3 or {}).get("addressing_style")):
        endpoint = endpoint._replace(netloc=f"{bucket}.{server}")
    options: Any = {"allow_http": True, "timeout": _REQUEST_TIMEOUT}
    try:
        if bundle and endpoint.scheme == "https":
            options["root_certificate"] = Path(bundle).expanduser().read_bytes()
        provider: Any = keys
        store = S3Store(
            bucket,
            prefix=prefix or None,
            endpoint=endpoint.geturl(),
            region=meta.region_name.replace("aws-global", "us-east-1"),
            virtual_hosted_style_request=virtual,
            credential_provider=provider,
            client_options=options,
            # obstore would not retry a conditional put whose connection was cut.
            retry_config={"max_retries": 0},
        )
    except Exception as error:
        if not bundle:
            raise
        cause = getattr(error, "strerror", None) or "it does not hold certificates as PEM"
        raise InputError(
            f"cannot use {bundle}, which AWS_CA_BUNDLE or ca_bundle names: {cause}"
        ) from None
    return _Link(store, server, keys)


def _is_virtual(bucket: str, server: str, style: str | None) -> bool:
    """Whether the bucket goes in the host's name and not in the path. The default is boto3's."""
    if style in ("virtual", "path"):
        return style == "virtual"
    if given := os.environ.get("AWS_VIRTUAL_HOSTED_STYLE_REQUEST"):
        return given.lower() in ("1", "true", "yes", "on")
    return server.endswith(".amazonaws.com") and bool(re.fullmatch(r"[a-z0-9][a-z0-9-]+", bucket))


def _login_fault(url: str, error: Exception) -> InputError:
    """Why boto3 has no keys to give. Its own message can quote a program's output, or keys."""
    kind = type(error).__name__
    if kind == "MissingDependencyException":
        return InputError(f'your AWS login for {url} needs a package: pip install "botocore[crt]"')
    if re.search("SSO|Token|Login|Expired", kind) or "expired" in str(error).lower():
        return InputError(f"your AWS login for {url} has expired ({kind}); {_LOG_IN_AGAIN}")
    return InputError(
        f"cannot read AWS's settings for {url}: {error if kind == 'ProfileNotFound' else kind}"
    )


def _status(error: Exception) -> int:
    """The HTTP status that obstore reports, or 0 if no whole answer came."""
    known = {"FileNotFoundError": 404, "AlreadyExistsError": 412, "PreconditionError": 412}
    if status := _found(r"non-2xx status code: (\d{3})", error):
        return int(status)
    return 301 if re.search(_REDIRECTED, str(error)) else known.get(type(error).__name__, 0)


def _found(pattern: str, error: Exception) -> str:
    match = re.search(pattern, str(error))
    return match[1] if match else ""
