import sys
import zipfile

import openpyxl
import pytest

from support.books import CLEAN, ROWS, read
from support.desks import typed, workbook
from sweep import StudyError
from sweep.study import values

GIVEN = {"table": {"model": "gaussian", "sigma": 0.2}}
GIVEN["defaults"] = {"spot": 1.0, "rate": 0.0, "payoff": "call", "strike": 1.0, "maturity": 1.0}
SHEET = "xl/worksheets/sheet1.xml"


def repacked(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name == SHEET else content)
    return path


def test_a_sheet_is_the_same_book_as_its_csv(tmp_path):
    rows = [[cell if cell == "007" else typed(cell) for cell in row] for row in ROWS[:3]]
    path = workbook(tmp_path / "a.xlsx", {"one": [["Title"], [], *rows], "two": [["x"]]})
    assert read(path)[:4] == read("\n".join(CLEAN.splitlines()[:3]), tmp_path)[:4]
    with pytest.raises(StudyError, match="no sheet 'three'; its sheets are 'one', 'two'"):
        read(path, table={"sheet": "three"})


def test_a_formula_gives_its_stored_value_and_is_refused_without_one(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"one": [["label", "lower"], ["a", "=0.45*2"]]})
    with pytest.raises(StudyError, match="row 2, column 'lower': is a formula with no stored"):
        read(path, **GIVEN)
    repacked(path, lambda xml: xml.replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>"))
    with pytest.raises(StudyError, match="no stored value"):
        read(path, **GIVEN)
    repacked(path, lambda xml: xml.replace(b"<v>0</v>", b"<v>0.9</v>"))
    assert read(path, **GIVEN).keys["lower"] == [0.9]
    repacked(
        path, lambda xml: xml.replace(b"<v>0.9</v>", b"<v/>").replace(b'"B2"', b'"B2" t="str"')
    )
    assert read(path, **GIVEN).keys["lower"] == [0]


def test_a_cell_that_shows_a_percentage_is_one(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["rate", "strike"])
    book.active.append([0.0007, 1.05])
    book.active["A2"].number_format = "0.00%"
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", **GIVEN).keys["rate"] == [0.0007]
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(StudyError, match="'105%' is a percentage"):
        read(tmp_path / "a.xlsx", **GIVEN)


def test_the_limit_on_size_holds_for_what_is_unzipped(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", {"one": [["spot"], [1]]})
    repacked(path, lambda xml: xml + b" " * 200_000)
    monkeypatch.setattr(values, "MAX_BOOK_BYTES", 100_000)
    assert path.stat().st_size < 10_000
    with pytest.raises(StudyError, match=r"unzipped, it has 2\d\d,\d+ bytes"):
        read(path, **GIVEN)


def test_xml_with_entities_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"one": [["spot"], [1]]})
    repacked(path, lambda xml: b'<!DOCTYPE a [<!ENTITY b "1">]>' + xml.replace(b">1<", b">&b;<"))
    with pytest.raises(StudyError, match="it is damaged"):
        read(path, **GIVEN)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", {"one": [["spot"], [1]]})
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(StudyError, match=r"levy-sweep\[xlsx\]"):
        read(path, **GIVEN)
