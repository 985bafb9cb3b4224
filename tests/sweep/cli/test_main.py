import os
import subprocess
import sys
from importlib import metadata

import pytest

from sweep import InputError, SweepError
from sweep.cli import init
from sweep.cli.main import main


@pytest.mark.slow
def test_help_lists_the_commands_and_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "sweep", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {"run", "status", "report", "export", "init", "price"} <= set(done.stdout.split())
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "sweep.cli.main" in imported
    assert not imported & {"numpy", "scipy", "dask", "distributed", "xarray", "zarr", "matplotlib"}


@pytest.mark.parametrize("command", ["run", "status", "report", "export", "init", "price"])
def test_each_command_has_help(command, capsys):
    assert main([command, "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"usage: sweep {command}")


def test_the_version_is_the_packages(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"levy-sweep {metadata.version('levy-sweep')}\n"


@pytest.mark.parametrize("argv", [[], ["frobnicate"], ["init", "--out", "x"]])
def test_bad_usage_exits_with_2(argv, capsys):
    assert main(argv) == 2
    assert "usage: sweep" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("bad key"), 2, "bad key"),
        (SweepError("scheduler lost"), 1, "scheduler lost"),
        (OSError(28, "No space left"), 1, "[Errno 28] No space left"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_an_error_becomes_a_message_and_a_status(error, status, message, monkeypatch, capsys):
    def execute(args):
        raise error

    monkeypatch.setattr(init, "execute", execute)
    assert main(["init"]) == status
    assert capsys.readouterr() == ("", f"sweep: {message}\n")


@pytest.mark.slow
def test_a_closed_pipe_is_met_with_silence(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "sweep", "init"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, cwd=tmp_path)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")
