"""One desk's export, and the same trades as other desks would write them.

desk/expected.csv has the number of dates, the size and the price of one unit of each trade. The
prices were computed without this package, by quadrature of the density, by the method of images or
from Wiener-Hopf factors, and are good to 3e-9 of the size. The Desk PV of T1009 is 25% too high.
"""

import csv
import datetime as dt
import re
import shutil
from pathlib import Path

import openpyxl

from support.books import saved
from sweep import Study

FOLDER = Path(__file__).parent / "desk"
STUDY = (FOLDER / "desk.toml").read_text()
TABLES = {
    name: list(csv.reader((FOLDER / f"{name}.csv").read_text().splitlines()))
    for name in ("trades", "market", "curves", "dividends", "barriers")
}
EXPECTED = {
    r["label"]: r for r in csv.DictReader((FOLDER / "expected.csv").read_text().splitlines())
}


def edited(folder, more="", **changes):
    """The study after each file's (old, new) text is replaced, with `more` lines in its table."""
    shutil.copytree(FOLDER, folder, dirs_exist_ok=True)
    for name, (old, new) in changes.items():
        file = folder / ("desk.toml" if name == "study" else f"{name}.csv")
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))
    with (folder / "desk.toml").open("a") as file:
        file.write(more)
    return Study.from_toml(folder / "desk.toml")


def typed(cell):
    """A cell as a spreadsheet holds it."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        return dt.datetime.fromisoformat(cell)
    return float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell or None


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rewritten(folder, *, words=None, date="%Y-%m-%d", number=str, **dialect):
    """The study of the same trades, with other `words` in headers and cells, and other formats."""
    words = words or {}

    def cell(text):
        value = typed(text)
        if isinstance(value, dt.datetime):
            return date(value) if callable(date) else value.strftime(date)
        return number(text) if isinstance(value, float) else words.get(text, text)

    for name, rows in TABLES.items():
        (folder / f"{name}.csv").write_bytes(saved(rows, cell=cell, **dialect))
    study = re.sub(r'"([^"]+)"', lambda found: f'"{words.get(found[1], found[1])}"', STUDY)
    (folder / "desk.toml").write_text(study)
    return Study.from_toml(folder / "desk.toml")
