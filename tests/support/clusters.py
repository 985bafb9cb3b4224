"""A scheduler and workers as separate programs, for tests that start, alter and take them away."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from benchmarks import audit, probe

ROOT = Path(__file__).parents[2]


class Cluster:
    """A scheduler without this package, and workers on request."""

    def __init__(self, folder, launch):
        self._folder, self._launch = folder, launch
        self._bare = folder / "site"
        self._bare.mkdir()
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if entry.name not in ("pricers", "sweep"):
                (self._bare / entry.name).symlink_to(entry)
        file = folder / "scheduler.json"
        options = ["--port", "0", "--scheduler-file", str(file)]
        self.scheduler = self._dask(["scheduler", *options], self._bare, "-S")
        audit.wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def worker(self, package="same", threads=1, python=sys.executable):
        """`package` is "same", "missing", "older", or "edited": one line added to this version."""
        arguments = ["worker", self.address, "--no-nanny", "--nthreads", str(threads)]
        if python != sys.executable:
            # Dask and what it needs run as plain Python, so the other version can borrow ours.
            return self._dask(arguments, self._borrowed(), "-S", python=python)
        if package == "missing":
            return self._dask(arguments, self._bare, "-S")
        if package == "same":
            return self._dask(arguments, ROOT)
        other = self._folder / package
        if package == "older":
            (other / "pricers").mkdir(parents=True)
            (other / "pricers" / "__init__.py").write_text("__version__ = '0.0.1'")
        else:
            for name in ("pricers", "sweep"):
                shutil.copytree(ROOT / name, other / name)
            with (other / "pricers" / "filters.py").open("a") as file:
                file.write("EDITED = True\n")
        return self._dask(arguments, other)

    def run(self, store, strikes=10, pause=0.02, **environment):
        command = probe.command(store.with_name("log"), strikes, pause, store, "--cluster")
        return self._launch([*command, self.address], env=os.environ | environment)

    def _borrowed(self):
        """Our libraries, less those whose compiled parts only this version of Python can load."""
        folder = self._folder / "borrowed"
        folder.mkdir(exist_ok=True)
        compiled = ("numpy", "scipy", "pandas", "pyarrow", "numba", "bokeh", "h5py", "lz4")
        for entry in self._bare.iterdir():
            if not entry.name.startswith(compiled) and not (folder / entry.name).exists():
                (folder / entry.name).symlink_to(entry)
        return folder

    def _dask(self, arguments, path, *flags, python=sys.executable):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [python, *flags, "-m", "dask", *arguments, *loopback]
        environment = {"PYTHONPATH": str(path), "DASK_TEMPORARY_DIRECTORY": str(self._folder)}
        if python != sys.executable:
            environment["PYTHONPYCACHEPREFIX"] = str(self._folder / "bytecode")
        return self._launch(command, cwd=self._folder, env=os.environ | environment)


def other_python():
    """An interpreter of another minor version, from the PATH or from pyenv, or else None."""
    names = [f"python3.{minor}" for minor in range(11, 20) if minor != sys.version_info.minor]
    found = [shutil.which(name) for name in names]
    if pyenv := shutil.which("pyenv"):
        root = Path(subprocess.run([pyenv, "root"], capture_output=True, text=True).stdout.strip())
        found = [
            str(path) for name in names for path in root.glob(f"versions/*/bin/{name}")
        ] + found
    for python in filter(None, found):
        if subprocess.run([python, "-c", ""], capture_output=True).returncode == 0:
            return python
    return None
