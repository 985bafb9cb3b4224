import csv
import io

import numpy as np
import pandas as pd
import pytest

from pricers import Gaussian
from support.synthetic import dataset, messy
from sweep.report import export


def text(ds):
    stream = io.StringIO(newline="")
    assert export.write_csv(ds, stream) == ds["status"].size
    return stream.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [70, 50_000])
def test_each_cell_is_a_row_at_full_precision(rows, monkeypatch):
    monkeypatch.setattr(export, "_BLOCK_ROWS", rows)
    ds = messy(further={"upper": [1.2, np.inf]}, N=4)
    table = pd.read_csv(io.StringIO(text(ds.chunk({"process": 2}))), float_precision="round_trip")
    expected = ds.to_dataframe(dim_order=ds["status"].dims).reset_index()
    assert sorted(table.columns) == sorted(expected.columns)
    names = np.array(["pending", "ok", "unconverged", "failed", "timed_out", "not_supported"])
    assert table["status"].tolist() == names[expected["status"]].tolist()
    for name in ("process", "label", "M", "upper", "order", "nig_alpha", "reference_error", "spot"):
        np.testing.assert_equal(table[name].tolist(), expected[name].tolist())
    for name in ("price", "error", "cpu_time"):
        vouched = expected[name].where(expected["status"].isin([1, 2]))
        np.testing.assert_equal(table[name].to_numpy(), vouched.to_numpy())


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1", "＝1"])
def test_no_label_becomes_a_formula(label):
    ds = dataset().assign_coords(process=[label])
    (row,) = csv.DictReader(io.StringIO(text(ds), newline=""))
    assert row["process"] == "'" + label


def test_other_text_and_negative_numbers_are_unchanged():
    label = 'a "b", é;=1'
    ds = dataset(processes={label: Gaussian(0.2)}).assign_coords(rate=-0.01)
    (row,) = csv.DictReader(io.StringIO(text(ds)))
    assert (row["process"], row["rate"]) == (label, "-0.01")
