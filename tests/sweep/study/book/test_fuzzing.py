"""Any bytes in a desk's files give a study or a StudyError. FUZZ_ROUNDS sets how many are tried."""

import io
import os
import random
import shutil
import zipfile

import pytest

from support.books import saved
from support.desks import FOLDER, STUDY, TABLES, typed, workbook
from sweep import Study, StudyError
from sweep.study.book import describe, draft

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 40))
CELLS = [
    *(
        "",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "inf",
        "nan",
        "#N/A",
        "5%",
        "4,500",
        "-",
        "x" * 600,
        "٣",
        "²",
    ),
    *("0001-01-01", "9999-12-31", "2026-12-18", "2026-12-19", "03/04/2027", "2100-12-31", "46556"),
    *("0D", "1D", "99Y", "99999Y", "{0.5: 90, 1: none}", "{}", "[0.1 0.5]", "[2027-01-04]", "12"),
    *("Y", "hit", "KO", "RKI", "DNT", "One Touch", "Lookback", "Digital", "Vanilla", "Total", "C"),
    *("daily", "discrete", "American", "expiry", "USD", "ACME", "T1010", "NYSE+ECB", "vg", "100"),
]
HEADERS = [
    *("label", "dates", "maturity", "lower", "upper", "knock", "payoff", "extremum", "rebate_at"),
    *("KI Level", "Barrier 2", "Rate (%)", "DF", "Vol", "Side", "Type", "cash_dividends", "Tenor"),
]
LINES = [
    *(
        'day_count = "bus/252"',
        'bad_rows = "skip"',
        'date_order = "mdy"',
        "calendar = [2027-01-04]",
    ),
    *('monitoring = "weekly"', 'expiry = "3M"', "dates = 4", 'rebate_at = "hit"', "strike = 1"),
    *("knocked = true", "calendar = 3", "sheet = 1", "lower = 0.5", 'payoff = "lookback-put"'),
    *("[grid]\nN = [4, 8]", "[option]\nupper = [9e3, 9e4]", "[market]\nspot = [1, 2]"),
]
pytestmark = pytest.mark.filterwarnings("ignore::sweep.errors.UnitWarning")


def refused(read, seed):
    try:
        read()
    except StudyError:
        return True
    except Exception as error:
        error.add_note(f"seed {seed}")
        raise
    return False


def load(path):
    study = Study.from_toml(path)
    describe(study.readings[0])
    study.to_dict()
    return [
        study.contract({dim: v[0] for dim, v in study.axes.items()} | {"process": label})
        for label in study.processes
    ]


@pytest.mark.slow
def test_any_cells_and_keys(tmp_path):
    count = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        tables = {name: [row.copy() for row in rows] for name, rows in TABLES.items()}
        for _ in range(rng.choice([1, 2, 5])):
            rows = tables[rng.choice(["trades", "trades", *tables])]
            at, to = rng.randrange(len(rows)), rng.randrange(len(rows[0]))
            rows[at][to] = rng.choice([*CELLS, *(row[to] for row in rows)])
            if rng.random() < 0.25:
                rows[0][to] = rng.choice([*HEADERS, *TABLES["trades"][0], ""])
        for name, rows in tables.items():
            (tmp_path / f"{name}.csv").write_bytes(saved(rows))
        lines = sorted(rng.sample(LINES, rng.randrange(3)), key=lambda line: line[0] == "[")
        skip = ['bad_rows = "skip"'] * (seed % 2 and 'bad_rows = "skip"' not in lines)
        (tmp_path / "desk.toml").write_text(STUDY + "\n".join(skip + lines))
        count += refused(lambda: load(tmp_path / "desk.toml"), seed)
        refused(lambda: draft(tmp_path / "trades.csv", "trades.csv"), seed)
    assert 0 < count < ROUNDS


@pytest.mark.slow
def test_any_bytes_of_a_workbook(tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    (tmp_path / "desk.toml").write_text(STUDY.replace("trades.csv", "trades.xlsx"))
    path = tmp_path / "trades.xlsx"
    whole = workbook(
        path, {"one": [list(map(typed, r)) for r in TABLES["trades"][:5]]}
    ).read_bytes()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    count = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        name = rng.choice([None, rng.choice(list(members)), *["xl/worksheets/sheet1.xml"] * 4])
        data = members[name] if name else whole
        at = rng.choice([i for i, byte in enumerate(data) if chr(byte).isdigit() or i % 20 == 0])
        data = data[:at] + rng.choice([*CELLS, "<f>1</f>", "9" * 9]).encode() + data[at + 1 :]
        if name:
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                for each, content in (members | {name: data}).items():
                    archive.writestr(each, content)
            data = packed.getvalue()
        path.write_bytes(data)
        count += refused(lambda: load(tmp_path / "desk.toml"), seed)
    assert 0 < count < ROUNDS
