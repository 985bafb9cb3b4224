"""The scripts behind the documentation's figures, with made-up results in place of long runs."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import sweep
from support.recipes import write_study
from support.synthetic import dataset
from sweep.bundled import bundled

SCRIPTS = Path(__file__).parents[2] / "docs" / "scripts"


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)


def figures_drawn(script, folder, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [script, *arguments, "--figures", str(folder)])
    runpy.run_path(str(SCRIPTS / script), run_name="__main__")
    return {path.name for path in folder.iterdir()}


@pytest.mark.slow
def test_the_explanatory_figures_are_drawn(tmp_path, monkeypatch):
    drawn = figures_drawn("transforms.py", tmp_path, monkeypatch)
    assert drawn == {"gibbs.png", "filters.png", "factorisation.png", "hilbert.png"}


def test_the_explanatory_figures_show_what_they_claim():
    transforms = importlib.import_module("transforms")
    # Gibbs's overshoot is 8.95% of the jump, whatever M is.
    peak = transforms.pulse(256, np.linspace(0.4, 0.5, 2000)).max()
    assert peak == pytest.approx(1.0895, abs=0.005)
    _, Phi, plus, minus = transforms.factors()
    np.testing.assert_allclose(plus * minus, Phi, atol=1e-13)
    _, exact, sinc, sign = transforms.hilbert_transforms(64)
    assert abs(sinc - exact).max() < 1e-14
    assert 1e-3 < abs(sign - exact).max() < 0.1


def few_contracts(swept, folder):
    text = bundled()["robustness-contracts"].read_text(encoding="utf-8")
    text = re.sub(r"samples = \d+", "samples = 1", re.sub(r"\nM = .*", "\nM = [32, 64]", text))
    return sweep.open(swept(sweep.Study.from_toml(write_study(folder, text)))).compute()


@pytest.mark.parametrize(
    ("script", "name", "tables"),
    [("paper", "paper", 6), ("filters", "robustness", 3), ("robustness", "robustness", 7)],
)
def test_a_script_draws_the_figures_of_its_page(
    script, name, tables, swept, tmp_path, monkeypatch, capsys
):
    def made_up(name, *_):
        if name == "robustness-contracts":
            return few_contracts(swept, tmp_path)
        study = sweep.Study.from_toml(str(bundled()[name]))
        axes = {dim: study.axes[dim] for dim in ("method", "filter", "N", "M", "tol")}
        further = {"upper": list(study.axes["upper"])} if "upper" in study.axes else None
        processes = dict(list(study.processes.items())[:: 8 if name == "robustness" else 1])
        ds = dataset(processes=processes, further=further, **axes)
        noise = np.random.default_rng(0).uniform(0.5, 2, ds["error"].shape)
        return ds.assign(error=ds["error"] * noise * (64 / ds["M"]) ** 3)

    monkeypatch.setattr(importlib.import_module("pages"), "results", made_up)
    drawn = figures_drawn(f"{script}.py", tmp_path / "figures", monkeypatch, "unused")
    page = (SCRIPTS.parent / f"{name}.md").read_text(encoding="utf-8")
    assert drawn and all(f"figures/{name}" in page for name in drawn)
    assert capsys.readouterr().out.count("\n| --- |") == tables


def test_the_robustness_study_is_large():
    study = sweep.Study.from_toml(str(bundled()["robustness"]))
    assert np.prod([len(axis) for axis in study.axes.values()]) >= 100_000


def test_the_search_script_prints_a_worst_case(client, tmp_path, monkeypatch, capsys):
    worst = importlib.import_module("worst")
    monkeypatch.setattr(worst, "GRIDS", {k: worst.GRIDS[k] for k in ("FGM-E", "accuracy")})
    cluster = ["--cluster", client.scheduler.address]
    monkeypatch.setattr(sys, "argv", ["worst.py", str(tmp_path), "--budget", "12", *cluster])
    worst.main()
    assert re.search(r"sweep price .*--method FGM --M 2048", capsys.readouterr().out)
    found = sweep.open(tmp_path / "worst-accuracy.zarr")
    assert found["error"].count() == 12 and found["error"].max() < 1e-6
