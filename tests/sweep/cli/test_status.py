import json
import math

import numpy as np
import pytest

from support.sweeps import made_up, small_study
from sweep.cli.main import main
from sweep.outcomes import Status
from sweep.plan import Cells
from sweep.store.writer import open_writer


@pytest.fixture
def store(tmp_path):
    study = small_study(vary={"upper": [1.2, math.inf]})
    outcomes = [
        made_up([0.1] * 4),
        made_up([0.1], Status.UNCONVERGED),
        made_up([np.nan], Status.TIMED_OUT, "timed out after 1 s"),
        made_up([np.nan] * 3, Status.FAILED, "ValueError: \x1b[2J\nbad"),
    ]
    with open_writer(tmp_path / "s.zarr", study) as writer:
        writer.add(Cells(study), np.arange(9), np.concatenate(outcomes))
        writer.flush()
    return str(tmp_path / "s.zarr")


@pytest.mark.slow
def test_status_counts_cells_and_groups_failures(store, capsys):
    assert main(["status", store]) == 0
    assert capsys.readouterr().out.splitlines()[:8] == [
        "small: stopped",
        "Dimensions: process 1, method 1, filter 1, N 1, M 8, tol 1, upper 2",
        "Cells: 16 (7 pending, 4 ok, 1 unconverged, 3 failed, 1 timed out)",
        "References: 2 (2 pending)",
        "",
        r"3 cells: ValueError: \x1b[2J\nbad",
        "    for example process=gaussian, method=FL, filter=none, N=4, M=38, tol=1e-10, upper=1.2",
        "1 cell: timed out after 1 s",
    ]


@pytest.mark.slow
def test_status_as_strict_json(store, capsys):
    assert main(["status", store, "--json"]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (found["state"], found["cells"]["total"], found["cells"]["ok"]) == ("stopped", 16, 4)
    assert [(f["status"], f["count"], f["example"]["upper"]) for f in found["failures"]] == [
        ("failed", 3, 1.2),
        ("timed_out", 1, "inf"),
    ]


def test_status_of_what_is_not_a_store(tmp_path, capsys):
    assert main(["status", str(tmp_path)]) == 2
    assert "not a store" in capsys.readouterr().err
