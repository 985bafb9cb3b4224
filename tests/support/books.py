"""One small book, and the ways in which people and their programs save it."""

import csv
import io
import re

from sweep.study.book import read_book
from sweep.study.faults import Problems

CLEAN = """\
label,model,sigma,alpha,beta,delta,spot,rate,payoff,strike,maturity,dates,lower,upper,desk,price
Société A,nig,,15,-5,0.5,4500,0.05,call,4600.5,0.5,6,3800,,"Equity, Paris",210.25
007,gaussian,0.2,,,,1.125,0.0007,put,1.1,1,4,,1.375,FX,0.031
=1+1,gaussian,0.35,,,,100,-0.005,call,95,0.25,3,80,130,"The ""A"" team",
"""
ROWS = list(csv.reader(io.StringIO(CLEAN)))


def saved(rows=ROWS, *, cell=str, encoding="utf-8", above="", below="", **dialect):
    text = io.StringIO()
    writer = csv.writer(text, **{"lineterminator": "\n"} | dialect)
    writer.writerows([cell(each) for each in row] for row in rows)
    return (above + text.getvalue() + below).encode(encoding)


def _comma(cell):
    return cell.replace(".", ",") if re.fullmatch(r"[-\d.]+", cell) else cell


def _replacing(changes):
    return lambda cell: changes.get(cell, cell)


_PERCENT = {"0.05": "5%", "0.0007": "0.07 %", "-0.005": "−0.5%", "0.2": "20%"}
_GERMAN = {"4500": "4.500,00", "4600.5": "4 600,5 €", "0.05": "5,00%"}
MESSY = {
    "mark": saved(encoding="utf-8-sig"),
    "utf-16": saved(encoding="utf-16", delimiter="\t", lineterminator="\r\n"),
    "utf-16 without a mark": saved(encoding="utf-16-be"),
    "windows-1252": saved(encoding="cp1252", lineterminator="\r\n"),
    "old mac line ends": saved(lineterminator="\r"),
    "semicolons": saved(delimiter=";"),
    "decimal commas": saved(delimiter=";", cell=_comma),
    "quoted decimal commas": saved(cell=_comma),
    "german": saved(delimiter=";", cell=lambda cell: _GERMAN.get(cell, _comma(cell))),
    "grouped": saved(cell=_replacing({"4500": "$4,500.00", "4600.5": "4'600.5", "-5": "(5)"})),
    "minus after": saved(cell=_replacing({"-5": "5-", "-0.005": "0.005-"})),
    "title": saved(above='Model; spot check, "May"\nspot,4500\n\n,,,\n'),
    "separator line": saved(above="sep=;\n", delimiter=";"),
    "empty rows": saved([ROWS[0], [], ROWS[1], [""] * 16, *ROWS[2:]], below=" \n,,\n\x1a"),
    "trailing separators": saved([[*row, "", ""] for row in ROWS]),
    "trailing separators below the header": saved([ROWS[0], *([*r, ""] for r in ROWS[1:])]),
    "last empty cells dropped": saved([*ROWS[:3], ROWS[3][:-1]]),
    "empty first column": saved([["", *row] for row in ROWS]),
    "numbered rows": saved([[str(n or ""), *row] for n, row in enumerate(ROWS)]),
    "headers": saved([[f" {name.upper()}\xa0" for name in ROWS[0]], *ROWS[1:]]),
    "header repeated": saved([*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "spaces": saved(cell=lambda cell: f" {cell} "),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "percent": saved(cell=_replacing(_PERCENT)),
    "words": saved(cell=_replacing({"nig": "NIG", "call": "Call", "6": "6.0"})),
    "dashes": saved([ROWS[0], *([c or "-" for c in r[:-1]] + r[-1:] for r in ROWS[1:])]),
    "columns reversed": saved([row[::-1] for row in ROWS]),
}


def read(source, folder=None, **keywords):
    """The book in a DataFrame, or in text or bytes, which are saved in `folder` first."""
    if folder is not None:
        (folder / "book.csv").write_bytes(source.encode() if isinstance(source, str) else source)
        source = folder / "book.csv"
    problems = Problems()
    book = read_book(source, problems, **keywords)
    problems.raise_any()
    return book
