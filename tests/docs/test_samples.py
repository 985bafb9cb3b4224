"""The manual's code samples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from support.recipes import write_study

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"))


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    assert found
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def succeed(command, folder):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pages_with("python")
def test_python_samples(page, tmp_path):
    script = tmp_path / "sample.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    succeed([sys.executable, script], tmp_path)


@pages_with("toml")
def test_study_samples(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        assert sweep.Study.from_toml(tmp_path / "study.toml").size > 1


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert "Cells: 324 (" in succeed(["sweep", "run", "demo"], folder)
    write_study(folder)
    return folder


@pages_with("sh")
def test_shell_samples(page, after_the_demo, tmp_path):
    """Blocks marked `sh` run anywhere. Those that need a cluster or `make` are left unmarked."""
    folder = shutil.copytree(after_the_demo, tmp_path / "work")
    assert succeed(["sh", "-ec", "\n".join(blocks(page, "sh"))], folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\(([^)\s]+)\)", page.read_text(encoding="utf-8"))
    assert links
    for link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
