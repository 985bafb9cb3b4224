import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Properties draw the same examples in every run, and a busy machine cannot fail them.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """Two worker processes, shared by the tests that leave them alive."""
    from sweep.execution.clusters import cluster_for

    with cluster_for(None, 2) as client:
        yield client


@pytest.fixture
def launch(tmp_path):
    """Start a process whose output goes to its `.output` file, and end it with the test."""
    with ExitStack() as stack:
        started = []

        def launch(command, cwd=Path(__file__).parent.parent, **keywords):
            output = tmp_path / f"output-{len(started)}.txt"
            with output.open("w") as file:
                process = subprocess.Popen(command, cwd=cwd, stdout=file, stderr=file, **keywords)
            stack.enter_context(process)
            stack.callback(process.kill)
            process.output = output
            started.append(process)
            return process

        yield launch
