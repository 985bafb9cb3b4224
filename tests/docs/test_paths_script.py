"""The tables of docs/scripts/paths.py, from small parts of its two studies."""

import importlib
import re
from pathlib import Path

import pytest

import sweep
from support.recipes import write_study
from sweep.bundled import bundled


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs" / "scripts")
    return importlib.import_module("paths")


def first_process_of(name, grid, swept, folder):
    text = bundled()[name].read_text(encoding="utf-8")
    head = "[process".join(text.split("[process")[:2])
    text = f"{head}[grid]\n{grid}\n[run]\nreference_accuracy = 1e-9"
    return sweep.open(swept(sweep.Study.from_toml(write_study(folder, text)))).compute()


def test_the_shift_closes_the_gap_under_black_scholes(script, swept, tmp_path):
    """Broadie, Glasserman and Kou: the gap is of order 1/√N, and the shift leaves less."""
    ds = first_process_of("continuous-limit", "N = [4, 16, 64, inf]", swept, tmp_path)
    gaps, left = script.limit_rows(ds)
    assert float(re.search(r"N\^-(.*)", gaps[1])[1]) == pytest.approx(0.5, abs=0.1)
    assert all(abs(float(x)) < float(gap) / 100 for x, gap in zip(left[2:], gaps[2:], strict=True))


def test_the_filters_table_gives_an_M_or_else_an_error(script, swept, tmp_path):
    ds = first_process_of(
        "lookbacks", 'method = "FL"\nN = [4, 252]\nM = [32, 256]', swept, tmp_path
    )
    few, many = script.filter_rows(ds)
    assert few == ["kou", 4, "256"]
    assert float(many[2].strip("()")) > 1e-8
