"""The TLS recipe across four hosts. It needs root and iproute2, so it runs only by name:

pytest tests/cluster/check_namespaces.py
"""

import contextlib
import subprocess
from pathlib import Path

import psutil

from benchmarks.audit import wait_for
from support.recipes import (
    SCRIPTS,
    STUDY,
    SWEEP,
    assert_equals_a_loop,
    make_certificates,
    network,
    running,
    write_study,
)


def test_workers_on_other_hosts_fill_a_store_that_they_cannot_see(tmp_path):
    keys = make_certificates(tmp_path / "keys", "10.77.0.1")
    home = tmp_path / "laptop"
    home.mkdir()
    study = write_study(home, STUDY.replace("[4, 52]", str(list(range(1, 101)))))
    store, log = home / "out.zarr", tmp_path / "scheduler.log"
    hidden = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', home]
    start_scheduler = [*hidden, SCRIPTS / "start-scheduler.sh", keys / "scheduler"]
    start_worker = [*hidden, SCRIPTS / "start-worker.sh", keys / "worker", "--nworkers", "1"]

    with contextlib.ExitStack() as stack:
        head, laptop, *nodes = stack.enter_context(network("head", "laptop", "a", "b"))
        workers = [stack.enter_context(running(*node, *start_worker)) for node in nodes]
        stack.enter_context(
            running(*head, *start_scheduler, stderr=stack.enter_context(log.open("w")))
        )
        for host in ("10.77.0.3", "10.77.0.4"):
            wait_for(lambda host=host: f"compute stream, tls://{host}" in log.read_text())

        run = [*laptop, *SWEEP, "run", study, "-o", store, "--cluster"]
        assert subprocess.run([*run, "tcp://10.77.0.1:8786"], timeout=90).returncode == 1
        subprocess.run([*run, keys / "client/cluster.toml"], check=True, timeout=600)

        for worker in workers:
            assert list(Path(f"/proc/{worker.pid}/root{home}").iterdir()) == []
            commands = [p.cmdline() for p in psutil.Process(worker.pid).children(recursive=True)]
            assert any("sweep.execution.child" in command for command in commands), (
                "it never priced"
            )
    assert_equals_a_loop(store, study)
