import csv
import os
import signal
import sys
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from openpyxl.utils.escape import unescape

from pricers import Gaussian
from support.synthetic import dataset, gaussians, messy
from sweep.errors import InputError, SweepError
from sweep.report import export as exporting
from sweep.report import output
from sweep.report.export import export

READERS = {
    ".csv": lambda path: pd.read_csv(path, engine="pyarrow"),
    ".parquet": pd.read_parquet,
    ".xlsx": pd.read_excel,
}
every_format = pytest.mark.parametrize("suffix", [*READERS, ".nc"])
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1", "＝1"]


def rows_of(ds, folder):
    assert export(ds, folder / "cells.csv") == ds["status"].size
    with (folder / "cells.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "rows"), [(".csv", 70), (".csv", 50_000), (".parquet", 70), (".xlsx", 70)]
)
def test_each_cell_is_a_row_at_full_precision(suffix, rows, monkeypatch, tmp_path):
    monkeypatch.setattr(exporting, "_BLOCK_ROWS", rows)
    ds = messy(further={"upper": [1.2, np.inf]}, N=4, M=[64, 128], tol=1e-8)
    assert export(ds.chunk({"process": 2}), tmp_path / f"cells{suffix}") == ds["status"].size
    table = READERS[suffix](tmp_path / f"cells{suffix}")
    expected = ds.to_dataframe(dim_order=ds["status"].dims).reset_index()
    assert sorted(table.columns) == sorted(expected.columns)
    names = np.array(["pending", "ok", "unconverged", "failed", "timed_out", "not_supported"])
    assert table["status"].tolist() == names[expected["status"]].tolist()
    for name in ("process", "label", "M", "upper", "order", "nig_alpha", "reference_error", "spot"):
        np.testing.assert_equal(table[name].tolist(), expected[name].tolist())
    for name in ("price", "error", "cpu_time"):
        vouched = expected[name].where(expected["status"].isin([1, 2]))
        np.testing.assert_equal(table[name].to_numpy(), vouched.to_numpy())


@pytest.mark.slow
def test_netcdf_keeps_the_dimensions(tmp_path):
    ds = messy(N=4).assign_coords(knocked=True, note=("process", ["é", "", "a", "b", "c", "d"]))
    export(ds.chunk({"process": 2}), tmp_path / "cells.nc")
    found = xr.load_dataset(tmp_path / "cells.nc")
    xr.testing.assert_equal(found["price"], ds["price"].where(ds["status"].isin([1, 2])))
    assert found["M"].attrs["role"] == "setting"


@pytest.mark.slow
def test_no_label_becomes_a_formula(tmp_path):
    labels = [*FORMULAS, "#N/A", "30303E102", "007", "a\0\x1b", "_x0041_"]
    ds = dataset(processes=gaussians(len(labels))).assign_coords(process=labels)
    found = [row["process"] for row in rows_of(ds, tmp_path)]
    assert found == [f"'{label}" if label in FORMULAS else label for label in labels]
    export(ds, tmp_path / "cells.xlsx")
    _, *cells = openpyxl.load_workbook(tmp_path / "cells.xlsx").active["A"]
    assert [(cell.data_type, unescape(cell.value)) for cell in cells] == [("s", t) for t in labels]


def test_other_text_and_negative_numbers_are_unchanged(tmp_path):
    label = 'a "b", é;=1'
    (row,) = rows_of(dataset(processes={label: Gaussian(0.2)}).assign_coords(rate=-0.01), tmp_path)
    assert (row["process"], row["rate"]) == (label, "-0.01")


def test_a_text_too_long_for_a_spreadsheets_cell_goes_on_in_the_next(tmp_path):
    note = "".join(map(str, range(12_000)))
    ds = dataset(processes=gaussians(2)).assign_coords(note=("process", ["short", note]))
    export(ds, tmp_path / "cells.xlsx")
    parts = pd.read_excel(tmp_path / "cells.xlsx", dtype=str).filter(like="note").fillna("")
    assert parts.sum(axis=1).tolist() == ["short", note]


@pytest.mark.slow
def test_a_table_past_a_sheets_last_row_is_refused(tmp_path):
    ds = dataset().isel(M=np.zeros(2**20, int))
    with pytest.raises(InputError, match=r"1,048,576 rows .* holds 1,048,575"):
        export(ds, tmp_path / "cells.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@every_format
def test_only_an_earlier_export_is_replaced(suffix, tmp_path):
    path = tmp_path / f"book{suffix}"
    path.touch()
    for count in (1, 2):
        assert export(dataset(processes=gaussians(count)), path) == count
    book = pd.DataFrame({"process": ["a"], "model": ["kou"], "status": ["live"], "spot": [1.0]})
    for write in (
        {
            ".csv": lambda: book.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC),
            ".parquet": lambda: book.to_parquet(path),
            ".xlsx": lambda: book.to_excel(path),
            ".nc": lambda: book.to_xarray().to_netcdf(path),
        }[suffix],
        lambda: path.write_bytes(b"\xff\0rubbish"),
    ):
        write()
        before = path.read_bytes()
        with pytest.raises(InputError, match="not an earlier export"):
            export(dataset(), path)
        assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize("name", ["a.xls", "a.JSON", "a.csv.gz", "a.h5", "a.tsv", "a.feather"])
def test_csv_is_not_written_under_another_formats_name(name, tmp_path):
    with pytest.raises(InputError, match=r"end the name in \.csv, \.parquet"):
        export(dataset(), tmp_path / name)


@pytest.mark.parametrize("name", ["cells", "cells.txt", "cells.2026"])
def test_a_name_of_no_format_gets_csv(name, tmp_path):
    export(dataset(), tmp_path / name)
    assert pd.read_csv(tmp_path / name)["status"].tolist() == ["ok"]


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"levy-sweep\[export\]"):
        export(dataset(), tmp_path / "cells.parquet")


def _full_disk():
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize(
    ("mishap", "error"),
    [(_full_disk, SweepError), (lambda: os.kill(os.getpid(), signal.SIGTERM), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_no_draft(mishap, error, tmp_path):
    path = tmp_path / "cells.csv"
    path.write_text("old")
    with pytest.raises(error), output.replacing(path, "export", bool, None) as stream:
        stream.write(b"new")
        mishap()
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".nc"])
def test_one_long_text_does_not_make_every_row_as_wide(suffix, tmp_path):
    export(dataset(), tmp_path / f"imports{suffix}")
    notes = np.array(["x" * 50_000, *[""] * 999], object)
    ds = dataset(processes=gaussians(1000)).assign_coords(note=("process", notes))
    tracemalloc.start()
    export(ds, tmp_path / f"cells{suffix}")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10e6
    assert (tmp_path / f"cells{suffix}").stat().st_size < 1e6
