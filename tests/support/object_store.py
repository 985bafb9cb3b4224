"""A pytest plugin: no test can reach a real object store, and some get one on loopback."""

import uuid
from functools import cache
from unittest import mock

import pytest

from benchmarks import s3


@pytest.fixture(scope="session", autouse=True)
def dummy_keys():
    """Without keys and an endpoint, AWS's libraries would ask the cloud's metadata address."""
    with s3.deaf_endpoint() as endpoint, s3.pointed_at(endpoint):
        yield


@pytest.fixture(scope="session")
def moto():
    """The endpoint of an S3 server."""
    from botocore.loaders import create_loader

    # Each test has a session of its own, which would read botocore's large data files again.
    loader = mock.patch("botocore.session.create_loader", cache(create_loader))
    with s3.server() as endpoint, loader:
        yield endpoint


@pytest.fixture
def proxy(moto, monkeypatch):
    """What stands between this test, with the processes that it starts, and that server."""
    with s3.Proxy(moto) as proxy:
        monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.endpoint)
        yield proxy


@pytest.fixture
def url(proxy, monkeypatch):
    """The URL of a store that does not exist yet. Its leases are short."""
    monkeypatch.setenv("LEVY_SWEEP_LEASE_SECONDS", "2")
    return f"s3://{s3.BUCKET}/{uuid.uuid4().hex}/s.zarr"
