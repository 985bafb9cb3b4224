"""The manual's code samples run, and its links lead somewhere."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from support.recipes import write_study
from sweep.bundled import bundled

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The samples of each released manual, as they were. They must keep working: never edit them.
RELEASED = sorted((Path(__file__).parent / "released").glob("*.txt"))
RUNNER = ROOT / "docs" / "scripts" / "samples.py"
samples = runpy.run_path(str(RUNNER))["samples"]
# A newcomer starts these in an empty folder. The others may use the demo's store and a study.toml.
FROM_NOTHING = ("README.md", "tutorial.md", "extending.md")
FROM_NOTHING += (
    "0.1.0-readme.txt",
    "0.2.0-readme.txt",
    "0.2.0-tutorial.txt",
    "0.2.0-extending.txt",
)


def run_samples(page, folder, client=None):
    environment = dict(os.environ)
    environment["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    if client:
        paths = [str(Path(__file__).parent / "shared_cluster"), os.environ.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        environment["SHARED_CLUSTER"] = client.scheduler.address
    command = [sys.executable, RUNNER, page]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def distinct(pages):
    """Pages with the same samples, which start from the same files, are one test."""
    alike = {}
    for page in filter(samples, pages):
        alike.setdefault((page.name in FROM_NOTHING, *samples(page)), []).append(page)
    return [pytest.param(same[0], id="=".join(p.name for p in same)) for same in alike.values()]


@pytest.mark.parametrize("page", distinct(PAGES + RELEASED))
def test_samples(page, client, swept, tmp_path):
    if page.name not in FROM_NOTHING:
        swept(sweep.Study.from_toml(str(bundled()["demo"])), tmp_path / "demo.zarr")
        write_study(tmp_path)
    done = run_samples(page, tmp_path, client)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("block", ["python\nassert False", "sh\nfalse\ntrue", "toml\nname = 1"])
def test_a_broken_sample_fails(block, tmp_path):
    (tmp_path / "page.md").write_text(f"```{block}\n```\n")
    assert run_samples(tmp_path / "page.md", tmp_path).returncode == 1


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
