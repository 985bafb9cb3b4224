"""What the tests of the cluster recipes share: a small study, and processes that always end."""

import contextlib
import itertools
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

from pricers import price
from sweep import Study

SCRIPTS = Path(__file__).parents[2] / "cluster"
SWEEP = [sys.executable, "-m", "sweep"]

STUDY = """
market = { spot = 1, rate = 0.05, dividend = 0.02 }
option = { payoff = "call", strike = 1.1, maturity = 1, lower = 0.8, upper = 1.2 }
process.kou = { sigma = [0.1, 0.2], lam = 3, p = 0.3, eta1 = 40, eta2 = 12 }
grid = { filter = ["none", "exp(12)"], N = [4, 52], M = [128, 256] }
"""


def write_study(folder, text=STUDY):
    path = folder / "study.toml"
    path.write_text(text)
    return path


def assert_equals_a_loop(store, study_file, every=1):
    """The store is complete, and every `every`th cell holds what `price` gives."""
    study, dataset = Study.from_toml(study_file), xr.open_zarr(store).load()
    assert dataset.status.isin([1, 2]).all()
    cells = itertools.islice(itertools.product(*study.axes.values()), 0, None, every)
    expected = []
    for point in (dict(zip(study.axes, cell, strict=True)) for cell in cells):
        process = study.processes[point["process"]]
        expected.append(price(*study.contract(point), process, study.scheme(point)).value)
    stored = dataset.price.transpose(*study.axes).values.ravel()[::every]
    np.testing.assert_allclose(stored, expected, rtol=0, atol=1e-12)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def make_certificates(folder, address):
    subprocess.run([SCRIPTS / "make-certificates.sh", folder, address], check=True)
    return folder


@contextlib.contextmanager
def running(*command, **options):
    """A process in a group of its own, all of which ends with the block."""
    environment = os.environ | {"PYTHON": sys.executable}
    with subprocess.Popen(command, env=environment, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextlib.contextmanager
def network(*names):
    """Hosts 10.77.0.1, .2, ... as network namespaces on one switch, with no way out. Needs root.

    Yields, for each name, the words that run a command on that host.
    """

    def ip(words):
        subprocess.run(["ip", *words.split()], check=True)

    with contextlib.ExitStack() as stack:
        switch, *spaces = (f"sweep-{os.getpid()}-{name}" for name in ("switch", *names))
        for space in (switch, *spaces):
            ip(f"netns add {space}")
            stack.callback(ip, f"netns delete {space}")
        ip(f"-n {switch} link add name hub up type bridge")
        for number, space in enumerate(spaces, start=1):
            ip(f"-n {switch} link add name port{number} type veth peer name eth0 netns {space}")
            ip(f"-n {switch} link set port{number} master hub up")
            ip(f"-n {space} address add 10.77.0.{number}/24 dev eth0")
            ip(f"-n {space} link set eth0 up")
            ip(f"-n {space} link set lo up")
        yield [["ip", "netns", "exec", space] for space in spaces]
