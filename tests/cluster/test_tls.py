"""The multi-machine recipe, with its real scripts, on loopback."""

import contextlib
import shutil
import socket
import ssl
import subprocess

import psutil
import pytest

from benchmarks.audit import wait_for
from support.recipes import (
    SCRIPTS,
    assert_equals_a_loop,
    free_port,
    make_certificates,
    running,
    write_study,
)
from sweep import InputError, SweepError
from sweep.cli.main import main
from sweep.execution import clusters

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def keys(tmp_path_factory, port):
    return make_certificates(tmp_path_factory.mktemp("tls") / "my keys", f"127.0.0.1:{port}")


@pytest.fixture(scope="module")
def strangers_keys(tmp_path_factory, port):
    return make_certificates(tmp_path_factory.mktemp("tls") / "keys", f"127.0.0.1:{port}")


@pytest.fixture(scope="module")
def scheduler(keys):
    file = keys.parent / "scheduler.json"
    options = ["--scheduler-file", file, "--dashboard-address", "127.0.0.1:0"]
    with running(SCRIPTS / "start-scheduler.sh", keys / "scheduler", *options) as process:
        wait_for(file.exists)
        yield process


def test_a_study_runs_over_mutual_tls(keys, scheduler, tmp_path):
    study, store = write_study(tmp_path), tmp_path / "out.zarr"
    profile = keys / "client/cluster.toml"
    with running(SCRIPTS / "start-worker.sh", keys / "worker", "--nworkers", "1") as worker:
        assert main(["run", str(study), "-o", str(store), "--cluster", str(profile)]) == 0
        with clusters.connect(str(profile)) as client:
            assert [address[:6] for address in client.nthreads()] == ["tls://"]
        nanny = psutil.Process(worker.pid)
        processes = [psutil.Process(scheduler.pid), nanny, *nanny.children()]
        sockets = [found for process in processes for found in process.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
    assert_equals_a_loop(store, study)


def greeting(port, keys, identity):
    """What the scheduler says to a client that trusts it and shows this certificate, or none."""
    context = ssl.create_default_context(cafile=keys / "client/ca.pem")
    context.check_hostname = False
    if identity:
        context.load_cert_chain(identity / "cert.pem", identity / "key.pem")
    with (
        socket.create_connection(("127.0.0.1", port), timeout=30) as plain,
        contextlib.suppress(ssl.SSLError, ConnectionError),
        context.wrap_socket(plain) as secure,
    ):
        return secure.recv(100)
    return b""


def test_only_a_client_with_the_clusters_certificate_is_let_in(
    keys, strangers_keys, scheduler, port
):
    assert greeting(port, keys, keys / "client") != b""
    assert greeting(port, keys, None) == b""
    assert greeting(port, keys, strangers_keys / "client") == b""


def test_a_client_that_is_turned_away_is_told_why(
    keys, strangers_keys, scheduler, port, tmp_path, monkeypatch
):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 2)
    half = shutil.copytree(strangers_keys / "client", tmp_path / "half")
    shutil.copy(keys / "client/ca.pem", half)
    mismatched = shutil.copytree(half, tmp_path / "mismatched")
    shutil.copy(keys / "client/key.pem", mismatched)
    for cluster, kind, expected in [
        (f"tcp://127.0.0.1:{port}", SweepError, "whether it expects TLS"),
        (f"tls://127.0.0.1:{port}", InputError, "needs a client certificate"),
        (keys.parent / "scheduler.json", InputError, "needs a client certificate"),
        (strangers_keys / "client/cluster.toml", SweepError, "not signed by the profile's ca"),
        (half / "cluster.toml", SweepError, "one authority signed its certificate and yours"),
        (mismatched / "cluster.toml", InputError, "the key must be the certificate's own"),
    ]:
        with pytest.raises(kind, match=expected), clusters.connect(str(cluster)):
            pass


def test_keys_are_private_and_the_authoritys_is_gone(keys):
    files = [path for path in keys.rglob("*") if path.is_file()]
    private = {path.relative_to(keys).as_posix() for path in files if "PRIVATE" in path.read_text()}
    assert private == {"scheduler/key.pem", "worker/key.pem", "client/key.pem"}
    assert not any(path.stat().st_mode & 0o077 for path in [keys, *files])


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (["make-certificates.sh", "new"], "usage"),
        (["make-certificates.sh", ".", "127.0.0.1"], "exists and was left alone"),
        (["make-certificates.sh", "new", "tls://127.0.0.1:8786"], "is not a host name"),
        (["make-certificates.sh", "new", "127.0.0.1", "soon"], "DAYS must be"),
        (["start-scheduler.sh"], "usage"),
        (["start-worker.sh", "absent"], "cannot read absent/address"),
    ],
)
def test_a_script_refuses_bad_arguments(command, expected, tmp_path):
    done = subprocess.run(
        [SCRIPTS / command[0], *command[1:]], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert expected in done.stderr
    assert not list(tmp_path.iterdir())
