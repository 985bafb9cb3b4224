"""The manual's code samples run, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tempfile
from operator import itemgetter
from pathlib import Path

import pytest

import sweep
from benchmarks import audit
from support.recipes import write_study
from sweep.bundled import bundled

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The samples of each released manual, as they were. They must keep working: never edit them.
RELEASED = sorted((Path(__file__).parent / "released").glob("*.txt"))
RUNNER = ROOT / "docs" / "scripts" / "samples.py"
samples, script = itemgetter("samples", "script")(runpy.run_path(str(RUNNER)))
WARM = Path(__file__).parent / "warm"
# A newcomer starts these in an empty folder. The others may use the demo's store and a study.toml.
FROM_NOTHING = ("README.md", "tutorial.md", "extending.md")
FROM_NOTHING += (
    "0.1.0-readme.txt",
    "0.2.0-readme.txt",
    "0.2.0-tutorial.txt",
    "0.2.0-extending.txt",
)


@pytest.fixture(scope="session")
def run_samples(client):
    """``run_samples(page, folder)``, with the script and each `sweep` command from `WARM`."""
    # A socket's path must be short, and pytest's folders may not be.
    with tempfile.TemporaryDirectory() as name:
        socket, command = Path(name, "socket"), Path(name, "sweep")
        python = [sys.executable, "-S", str(WARM / "client.py"), str(socket)]
        installed = shlex.join([*python, str(Path(sys.executable).with_name("sweep"))])
        command.write_text(f'#!/bin/sh\nexec {installed} "$@"\n')
        command.chmod(0o700)

        def run_samples(page, folder):
            path = os.pathsep.join([name, os.path.dirname(sys.executable), os.environ["PATH"]])
            return subprocess.run(
                [*python, script(page, folder)],
                cwd=folder,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )

        serve = [sys.executable, WARM / "server.py", socket, client.scheduler.address]
        with subprocess.Popen(serve) as server:
            try:
                audit.wait_for(socket.exists)
                yield run_samples
            finally:
                server.kill()


def distinct(pages):
    """Pages with the same samples, which start from the same files, are one test."""
    alike = {}
    for page in filter(samples, pages):
        alike.setdefault((page.name in FROM_NOTHING, *samples(page)), []).append(page)
    return [pytest.param(same[0], id="=".join(p.name for p in same)) for same in alike.values()]


@pytest.mark.parametrize("page", distinct(PAGES + RELEASED))
def test_samples(page, run_samples, swept, tmp_path):
    if page.name not in FROM_NOTHING:
        swept(sweep.Study.from_toml(str(bundled()["demo"])), tmp_path / "demo.zarr")
        write_study(tmp_path)
    done = run_samples(page, tmp_path)
    assert done.returncode == 0, done.stderr


BROKEN = ["python\nassert False", "sh\nfalse\ntrue", "sh\nsweep run absent", "toml\nname = 1"]


@pytest.mark.parametrize("block", BROKEN)
def test_a_broken_sample_fails(block, run_samples, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```{block}\n```\n")
    done = run_samples(page, tmp_path)
    assert done.returncode == 1
    assert "samples_of_the_page.py" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("status", [0, 3])
def test_the_runner_ends_as_the_samples_do(status, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```python\nraise SystemExit({status})\n```\n")
    assert subprocess.run([sys.executable, RUNNER, page], cwd=tmp_path).returncode == status


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\(([^)\s]+)\)", page.read_text(encoding="utf-8"))
    assert links
    for link in (link for link in links if not link.startswith("https://")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
