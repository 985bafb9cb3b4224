"""The process that holds a local cluster, and ends it when its standard input closes.

Apart from the caller's process, the cluster never imports the caller's script, never sees its
Ctrl-C, and cannot outlive it.
"""

import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
import traceback
import warnings

import dask
from distributed import LocalCluster

_SETTINGS = {
    # The run finds out for itself which price, if any, is killing workers.
    "distributed.scheduler.allowed-failures": 0,
    # Workers only wait for their pricing processes, so watching them is wasted CPU time.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "10s",
}


def main(workers: int) -> None:
    """Start `workers` workers on loopback, print the scheduler's address, and wait."""
    address = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # A dashboard port that is taken is no news: the progress line shows the one in use.
    warnings.simplefilter("ignore")
    scratch = tempfile.mkdtemp(prefix="sweep-")
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    watch = threading.Thread(target=_end_with_caller, args=(scratch,))
    watch.start()
    dask.config.set({**_SETTINGS, "temporary-directory": scratch})
    try:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:8787",
            silence_logs=logging.CRITICAL,
        )
        print(cluster.scheduler_address, file=address, flush=True)
    except Exception:
        traceback.print_exc()
    address.close()
    watch.join()


def _end_with_caller(scratch: str) -> None:
    while os.read(0, 1):
        pass
    shutil.rmtree(scratch, ignore_errors=True)
    # The group is this process's own, and holds the workers and their pricing processes.
    os.killpg(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    main(int(sys.argv[1]))
