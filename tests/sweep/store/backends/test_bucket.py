"""Stores by URL, on a real S3 server behind a proxy that misbehaves."""

import itertools
import json
import pickle
import random
import shutil
import ssl
import subprocess
import sys
import threading
import time
import traceback
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import sweep
from benchmarks import audit, s3
from support.sweeps import fill_made_up, made_up, small_study
from sweep.cli.main import main
from sweep.plan import Cells
from sweep.store import census, locate
from sweep.store.backends import lease
from sweep.store.backends import s3 as requests
from sweep.store.backends.base import LOCK
from sweep.store.writer import open_writer

STUDY = small_study()
EXAMPLE = Path(__file__).parents[1] / "format_1"


def prices(url):
    ds = sweep.open(url, chunked=False, verify=True)
    return ds["price"].where(ds["status"] == 1, -1).values.ravel().tolist()


def test_every_command_takes_a_url(tmp_path, url, client, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = sweep.run(STUDY, url, client)
    audit.check_complete(ds, audit.plain_loop(STUDY))
    copied = sweep.run(STUDY, "local.zarr", client, reuse=url)
    np.testing.assert_array_equal(copied["cpu_time"], ds["cpu_time"])
    for command in (["status"], ["report"], ["export", "-o", "s.csv"], ["compare", "local.zarr"]):
        assert main([*command, url]) == 0
    assert "small: finished" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"local.zarr", "s.html", "s.csv"}

    place = locate(url)
    travelling = pickle.dumps(sweep.open(url))
    assert pickle.loads(travelling)["price"].compute(scheduler="synchronous").equals(ds["price"])
    for content in [travelling, *map(place.read, place.listing())]:
        assert s3.SECRET.encode() not in content and s3.KEY_ID.encode() not in content


def test_nothing_is_lost_to_errors_cuts_and_delays(url, proxy):
    faults = [(503, "SlowDown"), (500, "InternalError"), (400, "RequestTimeout"), 0.05]
    faults += [(409, "ConditionalRequestConflict"), "cut before", "cut after", "cut during"]
    chance, used = random.Random(0), []

    def fault(method, path):
        used.append(chance.choice(faults) if chance.random() < 0.25 else None)
        return used[-1]

    proxy.fault = fault
    fill_made_up(url, STUDY, slice(0, 3))
    fill_made_up(url, STUDY, slice(3, 8))
    assert prices(url) == list(range(8))
    assert set(faults) < set(used)


def test_a_put_whose_answer_is_lost_is_not_taken_for_another_writer(url, proxy):
    fill_made_up(url, STUDY, slice(0, 3))
    puts = defaultdict(lambda: itertools.cycle(["cut after", None]))
    proxy.fault = lambda method, path: next(puts[path]) if method == "PUT" else None
    fill_made_up(url, STUDY)
    assert prices(url) == list(range(8))


def test_a_second_writer_is_refused_until_the_first_ends(url, capsys):
    with open_writer(url, STUDY):
        with pytest.raises(sweep.InputError, match=r"locked by another run \(process \d+ on"):
            fill_made_up(url, STUDY)
        assert main(["status", url]) == 0
        assert "small: running" in capsys.readouterr().out
    assert not locate(url).is_locked()
    assert prices(fill_made_up(url, STUDY)) == list(range(8))


def test_one_of_several_writers_wins_a_race(url):
    start, tried = threading.Barrier(4), threading.Barrier(4)

    def wins(_):
        place = locate(url)
        place.listing()
        start.wait()
        try:
            with place.locked():
                return tried.wait(60) >= 0
        except sweep.InputError:
            return tried.wait(60) < 0

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(wins, range(4))) == 1


@pytest.mark.parametrize(
    ("held_up", "wakes"),
    [("price/", "after"), ("status/c", "before"), ("s.zarr/zarr.json", "after")],
)
def test_a_writer_paused_past_its_lease_does_no_harm(url, proxy, moto, monkeypatch, held_up, wakes):
    """Its renewals stop, and one of its puts arrives before or after the next writer's."""
    monkeypatch.setenv("LEVY_SWEEP_LEASE_SECONDS", "0.5")
    fill_made_up(url, STUDY, slice(0, 2))
    paused, awake, cells = threading.Event(), threading.Event(), Cells(STUDY)

    def pause(method, path):
        if method == "PUT" and (held_up in path or paused.is_set()):
            paused.set()
            awake.wait(60)

    def first():
        with open_writer(url, STUDY) as writer:
            writer.add(cells, np.array([2]), made_up([2.0]))
            writer.annotate(writer="first")
            proxy.fault = pause
            writer.flush()
            writer.add(cells, np.array([3]), made_up([-3.0]))
            writer.flush()

    with ThreadPoolExecutor(1) as pool, s3.Proxy(moto) as other:
        old = pool.submit(first)
        assert paused.wait(60)
        monkeypatch.setenv("AWS_ENDPOINT_URL", other.endpoint)
        try:
            with open_writer(url, STUDY) as writer:
                writer.recover()
                if wakes == "before":
                    awake.set()
                    old.exception(60)
                writer.add(cells, np.arange(2, 8), made_up(np.arange(2.0, 8)))
                writer.annotate(writer="second")
                writer.flush()
        finally:
            awake.set()
        with pytest.raises(sweep.SweepError, match="another run took over"):
            old.result(60)
        assert prices(url) == list(range(8))
        assert sweep.open(url).attrs["writer"] == "second"


def test_a_dead_writers_lease_lapses_and_no_sooner(url, launch):
    script = f"from sweep.store import locate\nwith locate({url!r}).locked(): print(1); input()"
    dead = launch([sys.executable, "-u", "-c", script], stdin=-1)
    audit.wait_for(dead.output.read_text)
    dead.kill()
    dead.wait()
    client = requests.Client(url)
    renewed = client.get(LOCK).modified.timestamp()
    with lease.Lease(client):
        assert time.time() >= renewed + 2


def test_a_killed_creation_is_finished_by_the_next_study(url, proxy):
    proxy.fault = lambda _, path: (403, "AccessDenied") if "s.zarr/zarr.json" in path else None
    with pytest.raises(sweep.InputError):
        fill_made_up(url, small_study(vary={"strike": [1.0, 1.1]}, x_max=2.0))
    proxy.fault = lambda *_: None
    assert "x_max/c" in locate(url).listing()
    assert prices(fill_made_up(url, STUDY)) == list(range(8))
    assert "x_max/c" not in locate(url).listing()


def test_a_prefix_that_holds_something_else_is_refused_and_left_alone(url):
    requests.Client(url).overwrite("thesis.tex", b"years of work")
    with pytest.raises(sweep.InputError, match="not a store"):
        fill_made_up(url, STUDY)
    assert locate(url).listing() == {"thesis.tex"}


@pytest.mark.filterwarnings("ignore:.* are mixed")
def test_an_uploaded_store_of_format_1_is_migrated_and_repaired(url):
    client, folder = requests.Client(url), locate(EXAMPLE / "store")
    for key in folder.listing():
        client.overwrite(key, folder.read(key))
    before = sweep.open(url).load()
    client.delete("error/c.0.0.0.0.0.0.0")
    assert census(url).damaged == ["error/c.0.0.0.0.0.0.0"]
    with open_writer(url, sweep.Study.from_toml(EXAMPLE / "study.toml")) as writer:
        writer.recover()
    after = sweep.open(url, verify=True)
    assert after.attrs["format_version"] == 3 and after.equals(before)


def test_keys_and_endpoint_come_from_a_profile(tmp_path, url, proxy, monkeypatch):
    (tmp_path / "config").write_text(f"[profile desk]\nendpoint_url = {proxy.endpoint}\n")
    keys = "[desk]\naws_access_key_id = desk-key\naws_secret_access_key = dummy\n"
    (tmp_path / "keys").write_text(keys)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    monkeypatch.setenv("AWS_PROFILE", "desk")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL"):
        monkeypatch.delenv(name)
    place = locate(url)
    assert place._client._link.store.config["endpoint"] == proxy.endpoint
    assert place.is_vacant() and proxy.key_ids == {"desk-key"}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((403, "InvalidAccessKeyId"), r"refused the keys \(403 InvalidAccessKeyId\)"),
        ((400, "ExpiredToken"), r"your login has expired \(400 ExpiredToken\)"),
        ((404, ""), "answered 404, as no S3 server"),
        ((404, "NoSuchKey"), "answered 404 NoSuchKey, as no S3 server"),
        ((301, "PermanentRedirect"), "another region"),
        ((503, "SlowDown"), "answered 503 SlowDown"),
        ("cut before", "no answer from 127.0.0.1"),
        ("unconditional", "ignores the conditions of a write"),
    ],
)
def test_a_refusal_is_explained_without_a_secret(url, proxy, monkeypatch, fault, message):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "dummy-session-token")
    monkeypatch.setattr(requests, "_FIRST_PATIENCE_SECONDS", 0.1)
    proxy.fault = lambda *_: fault
    with pytest.raises(sweep.SweepError, match=message) as caught:
        fill_made_up(url, STUDY)
    assert "dummy-" not in "".join(traceback.format_exception(caught.value))


def test_a_missing_bucket_or_store_is_named(url, capsys):
    assert main(["status", url]) == main(["status", "s3://nowhere/s.zarr"]) == 2
    assert main(["run", "demo", "-o", "s3://nowhere/s.zarr"]) == 2
    errors = capsys.readouterr().err
    assert f"{url}: no such store" in errors and errors.count("has no bucket nowhere") == 2


@pytest.mark.slow
def test_a_missing_extra_profile_or_key_is_named(monkeypatch):
    def message():
        with pytest.raises(sweep.InputError) as caught:
            sweep.open("s3://results/s.zarr")
        return str(caught.value)

    # The endpoint stays on loopback, and the search for an instance's keys stays switched off.
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "found no keys" in message()
    monkeypatch.setenv("AWS_PROFILE", "absent")
    assert "profile (absent) could not be found" in message()
    monkeypatch.setitem(sys.modules, "obstore.store", None)
    assert 'pip install ".[s3]"' in message()


@pytest.mark.parametrize(
    "url",
    ["s3://me:hunter2@results/a", "s3://results/a?key=hunter2", "ftp://me:hunter2@127.0.0.1/a"],
)
def test_a_url_with_a_password_is_refused_and_not_repeated(url):
    with pytest.raises(sweep.InputError, match="s3://") as caught:
        sweep.open(url)
    assert "hunter2" not in str(caught.value)


def test_a_flush_takes_one_put_for_each_variable_and_no_read(url, proxy, monkeypatch):
    monkeypatch.setenv("LEVY_SWEEP_LEASE_SECONDS", "600")
    with open_writer(url, STUDY) as writer:
        for position in range(2):
            proxy.requests.clear()
            writer.add(Cells(STUDY), np.array([position]), made_up([1.0]))
            writer.flush()
        assert proxy.requests == {"PUT": 8}


def test_a_server_that_refuses_tags_in_quotes_is_written_to(url, proxy):
    proxy.fault = lambda *_: "bare tags"
    fill_made_up(url, STUDY, slice(0, 3))
    with open_writer(url, STUDY), pytest.raises(sweep.InputError, match="locked by another run"):
        fill_made_up(url, STUDY)
    assert prices(fill_made_up(url, STUDY)) == list(range(8))


@pytest.mark.parametrize("refused", ["writer.lock", "status/c."])
def test_a_put_that_is_always_refused_is_not_tried_for_ever(url, proxy, refused):
    fill_made_up(url, STUDY, slice(0, 3))
    with (
        pytest.raises(sweep.SweepError, match="refuses to replace"),
        open_writer(url, STUDY) as writer,
    ):
        proxy.fault = lambda m, path: (
            (412, "Precondition") if m == "PUT" and refused in path else None
        )
        writer.add(Cells(STUDY), np.array([3]), made_up([3.0]))
        writer.flush()
        writer._stored.place._lease.renew()


def test_the_tasks_that_read_a_store_share_a_session(url):
    travelling = pickle.dumps(sweep.open(fill_made_up(url, STUDY), chunked=False)["price"])
    with mock.patch("boto3.Session", side_effect=AssertionError("a new session")):
        assert pickle.loads(travelling).values.sum() == 28


def test_a_404_for_a_chunk_is_no_absent_price(url, proxy):
    ds = sweep.open(fill_made_up(url, STUDY, slice(0)), chunked=False)
    proxy.fault = lambda *_: (404, "")
    with pytest.raises(sweep.InputError, match="check AWS_ENDPOINT_URL"):
        ds["price"].load()


def test_a_path_may_hold_any_word(url, proxy):
    url = f"{url}/redirect/BareRedirect/InvalidCertificate("
    faults = iter(["cut before"])
    proxy.fault = lambda *_: next(faults, None)
    assert prices(fill_made_up(url, STUDY)) == list(range(8))


@pytest.mark.parametrize(
    ("style", "start"),
    [("virtual", "http://results.localhost:1/a/"), ("path", "http://localhost:1/results/a/")],
)
def test_the_profile_says_where_the_bucket_is_named(tmp_path, proxy, monkeypatch, style, start):
    """The proxy is made the HTTP proxy, so that no name is looked up."""
    (tmp_path / "config").write_text(f"[default]\ns3 =\n  addressing_style = {style}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://localhost:1")
    for name, value in (("HTTP_PROXY", proxy.endpoint), ("NO_PROXY", "")):
        monkeypatch.setenv(name, value)
        monkeypatch.setenv(name.lower(), value)
    asked = []
    proxy.fault = lambda _, path: asked.append(path) or (404, "NoSuchKey")
    assert locate("s3://results/a").read("key") is None
    assert asked == [f"{start}key"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_private_certificate_is_refused_until_it_is_named(tmp_path, url, moto, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with s3.Proxy(moto, tls) as secure:
        monkeypatch.setenv("AWS_ENDPOINT_URL", secure.endpoint)
        with pytest.raises(
            sweep.InputError, match=r"certificate of 127.* not trusted.*AWS_CA_BUNDLE"
        ):
            locate(url).listing()
        monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "absent.pem"))
        with pytest.raises(sweep.InputError, match=r"cannot use .*absent.pem.*No such file"):
            locate(url).listing()
        monkeypatch.setenv("AWS_CA_BUNDLE", str(certificate))
        assert prices(fill_made_up(url, STUDY)) == list(range(8))


@pytest.fixture
def profile(tmp_path, monkeypatch):
    """A file of settings that takes the place of the keys in the environment."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    return tmp_path / "config"


def test_a_login_that_expires_is_not_blamed_on_the_server(tmp_path, url, profile, monkeypatch):
    def keys_until(moment):
        keys = {"AccessKeyId": s3.KEY_ID, "SecretAccessKey": s3.SECRET, "SessionToken": "dummy"}
        until = {"Version": 1, "Expiration": time.strftime("%FT%TZ", time.gmtime(moment))}
        (tmp_path / "keys.json").write_text(json.dumps(keys | until))

    monkeypatch.setattr(requests, "_KEYS_KEPT", -requests._KEYS_KEPT)
    monkeypatch.setattr(requests, "_FIRST_PATIENCE_SECONDS", 0.1)
    profile.write_text(f"[default]\ncredential_process = cat {tmp_path / 'keys.json'}\n")
    keys_until(time.time() + 120)
    assert locate(url).is_vacant()
    keys_until(0)
    # First as the keys of a connection are renewed, and then as a new one is made.
    for _ in range(2):
        with pytest.raises(sweep.InputError, match=r"login for .* has expired.*log in again"):
            locate(url).listing()


def test_a_login_that_needs_another_package_names_it(url, profile):
    credentials = pytest.importorskip("botocore.credentials")
    if not hasattr(credentials, "LoginProvider") or credentials.EC is not None:
        pytest.skip("needs a botocore that knows `aws login`, without its extra crt")
    profile.write_text("[default]\nlogin_session = arn:aws:iam::0:user/nobody\n")
    with pytest.raises(sweep.InputError, match=r"pip install .botocore\[crt\]"):
        locate(url).listing()
