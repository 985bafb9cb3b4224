"""Text is stored and opened by its length, and is never cut short."""

import json
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from pricers import Gaussian
from support.published import MARKET, paper_option
from support.sweeps import fill_made_up, small_study
from sweep.model import text
from sweep.store import census, metadata

ROWS = 2000
DAILY = [(day / 600) ** 1.1 for day in range(1, 601)]
NOTE = "long " * 95 + "é"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*Zarr V3 specification"),
]


@pytest.fixture(scope="module")
def book():
    """Half of the rows share a long schedule, and one has a long note."""
    frame = pd.DataFrame({"model": "gaussian", "sigma": np.linspace(0.1, 0.3, ROWS)})
    frame["dates"], frame["note"] = [DAILY, 4] * (ROWS // 2), [NOTE, *["ok"] * (ROWS - 1)]
    return sweep.Study(cases=frame, market=MARKET, option=paper_option(4), method="FL", M=64)


def check_texts(ds):
    assert ds["note"].values[:2].tolist() == [NOTE, "ok"]
    assert ds["times"].values[-2:].tolist() == [json.dumps(DAILY), ""]
    assert ds["times"].attrs["role"] == "contract"


def test_memory_follows_the_distinct_texts(tmp_path, book):
    sweep.open(fill_made_up(tmp_path / "warm.zarr", small_study()))
    tracemalloc.start()
    try:
        ds = sweep.open(store := fill_made_up(tmp_path / "s.zarr", book), chunked=False)
        joined = sweep.combine([store, store])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * ROWS * len(json.dumps(DAILY)) / 4
    check_texts(ds)
    check_texts(joined)
    assert xr.open_zarr(store)["note"].values[0] == NOTE


def test_long_texts_outlast_damage_and_an_added_variable(tmp_path, book):
    store = fill_made_up(tmp_path / "s.zarr", book)
    sweep.open(store)["cpu_time"].rename("mine").to_zarr(store, mode="a")
    lost = ["long-text/times/c.0", "long-text/times.rows/c.0", "note/c.0"]
    (store / lost[0]).write_bytes(b"noise")
    for key in lost[1:]:
        (store / key).unlink()
    assert sorted(census(store).damaged) == sorted(lost)
    check_texts(sweep.open(fill_made_up(store, book), verify=True))


def test_the_wide_text_of_format_2_is_opened_and_converted(tmp_path, book):
    wide = mock.patch.object(text, "is_wasteful", return_value=False)
    with wide, mock.patch.object(metadata, "FORMAT_VERSION", 2):
        study = book.with_cases(book.cases[:400])
        outputs = metadata.variables
        with mock.patch.object(
            metadata,
            "variables",
            lambda *given: {k: v for k, v in outputs(*given).items() if "claimed" not in k},
        ):
            metadata.create(sweep.store.locate(store := tmp_path / "s.zarr"), study)
    assert xr.open_zarr(store)["times"].dtype.kind == "U"
    check_texts(sweep.open(store))
    check_texts(sweep.open(fill_made_up(store, study), verify=True))
    assert "times" not in xr.open_zarr(store, consolidated=False).variables


def test_a_concatenation_is_saved_whole(tmp_path):
    studies = (
        small_study({"a": Gaussian(0.1)}),
        small_study({"longer": Gaussian(0.2)}, N="continuous"),
    )
    parts = [sweep.open(fill_made_up(tmp_path / str(n), s)) for n, s in enumerate(studies)]
    xr.concat(parts, "process", join="outer", data_vars="all").load().to_zarr(tmp_path / "both")
    both = xr.open_zarr(tmp_path / "both")
    assert both["process"].values.tolist() == ["a", "longer"]
    assert both["N"].values.tolist() == [4, np.inf]


def test_rows_that_share_a_list_of_dates_share_its_schedule(book):
    assert book.case_keys["dates"][0] is book.case_keys["dates"][2]
    frame = pd.DataFrame({"model": "gaussian", "sigma": [0.1, 0.2, 0.3, 0.4]})
    frame["dates"] = [[0.2, 1.0], [0.3, 1.0]] * 2
    study = sweep.Study(cases=frame, market=MARKET, option=paper_option(4), method="FL", M=64)
    assert list(study.case_keys["dates"]) == [(0.2, 1.0), (0.3, 1.0)] * 2
