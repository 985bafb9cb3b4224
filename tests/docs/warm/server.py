"""Runs scripts in forks of one interpreter, which has already imported the large libraries.

Usage: python server.py SOCKET SCHEDULER

The manuals' samples are about a hundred programs, and each would spend a second or two on those
imports. A script gets the tests' cluster, at SCHEDULER, where it would start one of its own.
`.ci/check-install` runs the demo and the tutorial with none of this help.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import socket
import sys

LIBRARIES = (
    "dask.array",
    "distributed",
    "jinja2",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "scipy.stats",
    "sklearn.ensemble",
    "xarray",
    "zarr",
)


def share_cluster(address):
    from sweep.execution import clusters

    clusters._local_cluster = lambda workers: clusters.Client(address, set_as_default=False)


def next_caller(listener):
    """A connection, in a process of its own. The server itself never returns."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        link, _ = listener.accept()
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            listener.close()
            return link
        link.close()


def stand_in_for(link):
    """Return in a process that has the caller's streams, arguments, folder and environment."""
    _, streams, *_ = socket.recv_fds(link, 1, 3)
    with link, link.makefile("rb") as request:
        sys.argv, folder, environment = json.load(request)
        if program := os.fork():
            status = os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])
            link.sendall(bytes([status % 256]))
            os._exit(0)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdout = os.fdopen(1, "w", closefd=False)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[0] = os.path.dirname(os.path.abspath(sys.argv[0]))


if __name__ == "__main__":
    listener = socket.create_server(sys.argv[1], family=socket.AF_UNIX)
    gc.disable()
    for library in LIBRARIES:
        importlib.import_module(library)
    share_cluster(sys.argv[2])
    gc.freeze()
    gc.enable()
    stand_in_for(next_caller(listener))
    runpy.run_path(sys.argv[0], run_name="__main__")
