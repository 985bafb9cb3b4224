import gc
import random
import shutil
import subprocess
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from pricers import jit

# Prices that are compared bit for bit must not fall on two sides of the change to compiled code.
jit.engage()

# The tests and their libraries make a large heap, which is slow to search for garbage.
gc.set_threshold(20_000)

pytest_plugins = ["support.object_store"]

# Properties draw the same examples in every run, and a busy machine cannot fail them.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws the constants that it finds in whichever of our modules have been imported,
# so its examples would depend on the tests that ran before. It has no setting for that.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

# A test that uses one of these, even through another fixture, is slow without saying so.
SLOW_FIXTURES = {"client", "launch", "moto"}
# Of a test with more cases, a fixed sample of this many is quick, and the rest count as slow.
QUICK_CASES = 16


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers(config):
    """A worker for each core, and one to spare while slow tests wait on their processes."""
    return (yield) + (config.option.markexpr != "not slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    quick = defaultdict(list)
    for item in items:
        if SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)
        elif not item.get_closest_marker("slow"):
            quick[item.nodeid.partition("[")[0]].append(item)
    for test, cases in quick.items():
        random.Random(test).shuffle(cases)
        for item in cases[QUICK_CASES:]:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def client():
    """Two worker processes, shared by the tests that leave them alive."""
    from sweep.execution.clusters import cluster_for

    with cluster_for(None, 2) as client:
        yield client


@pytest.fixture(scope="session")
def swept(client, tmp_path_factory):
    """``swept(study)`` is a finished store, computed once and copied for each caller to change."""
    import sweep

    known = []

    def swept(study, to=None):
        original = next((store for other, store in known if other == study), None)
        if original is None:
            original = tmp_path_factory.mktemp("original") / "s.zarr"
            sweep.run(study, original, client, progress=False)
            known.append((study, original))
        return shutil.copytree(original, to or tmp_path_factory.mktemp("copy") / "s.zarr")

    return swept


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
