"""Any bytes give a study or a StudyError. FUZZ_ROUNDS=100000 runs this for some minutes."""

import json
import os
import random

import pytest

from support.books import CLEAN, MESSY
from sweep import Study, StudyError
from sweep.bundled import bundled
from sweep.study.coordinates import coordinates

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 60))
BOOK_STUDY = b'[process.book]\nfile = "book.csv"\nkeep = ["date"]\n[grid]\nM = 64\n'
SAMPLED = b"""
[market]
spot = 1
rate = 0.05
[option]
payoff = ["call", "cash"]
maturity = 1
rebate = 0.1
[process.wide]
model = "vg"
samples = 4
theta = { min = -0.3, max = 0.1 }
sigma = [0.1, 0.2]
nu = { min = 0.05, max = 0.5, scale = "log" }
strike = { min = 0.9, max = 1.1 }
[schedule]
monthly = 12
early = [0.1, 0.3, 1.0]
[grid]
M = 64
contour_gamma = [5, 6]
[run]
greeks = true
"""
CHANGING = b"""
[market]
spot = 100
rate = ["{0.25: 0.01, 1: 0.05}", 0.02]
cash_dividends = "{0.375: 2 0.75: 2.1}"
[option]
maturity = 1
dates = "continuous"
[process.kou]
sigma = 0.1
lam = 3
p = 0.3
eta1 = 40
eta2 = 12
payoff = "Digital Call"
strike = 100
lower = [80, "{0.5: 90, 1: none}"]
upper = "{0.25: none, 0.75: 115}"
knocked = [false, true]
[process.gaussian]
sigma = 0.2
payoff = "lookback-put"
extremum = 110
[shock]
spot = [-0.1, 0, 0.1]
rate = 0.01
p = [0, 0.5]
"""
PIECES = [
    *(":", "continuous", "lookback-call", "knocked", "extremum", '"{}"', '"{1: 2}"', "{0.5 = 1}"),
    *"\",;\t|\n\r\0[]{}=.#%-+e'() \\",
    *("", "nan", "inf", "-inf", "1e999", "1e-999", "9" * 400, "0", "-1", "4,500", "1.000", "1e308"),
    *("[0.1 0.5]", "[]", "[[1]]", "{}", "{min=1,max=2}", "true", "2024-05-01", "٣", "²", "\ufeff"),
    *("label", "model", "dates", "N", "file", "keep", "cash", "cgmy", "none", "rebate", "strike"),
]


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 1, 2, 5, 30])
        kind = rng.randrange(8)
        if kind < 4:  # A whole cell or value, so that the fault gets past the parser.
            start = max(data.rfind(mark, 0, start) for mark in (b",", b";", b"=", b"\n")) + 1
            ends = (data.find(mark, start) for mark in (b",", b";", b"\n"))
            end = min((end for end in ends if end >= 0), default=len(data))
        other = rng.randrange(len(data) + 1)
        rare = {6: rng.randbytes(rng.randrange(4)), 7: data[other : other + rng.randrange(80)]}
        data = data[:start] + rare.get(kind, rng.choice(PIECES).encode()) + data[end:]
    return data


def use(study):
    """A study that was accepted must give its record, its coordinates and its contracts."""
    json.dumps(study.to_dict(), allow_nan=False)
    coordinates(study)
    for end in (0, -1):
        point = {dim: values[end] for dim, values in study.axes.items()}
        study.contract(point), study.process(point)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.errors.UnitWarning")
@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("book.csv", [CLEAN.encode()] * 10 + list(MESSY.values())),
        ("study.toml", [BOOK_STUDY, SAMPLED, CHANGING, bundled()["demo"].read_bytes()]),
    ],
    ids=["book", "study"],
)
def test_any_bytes_give_a_study_or_a_study_error(name, samples, tmp_path):
    (tmp_path / "book.csv").write_bytes(CLEAN.encode())
    (tmp_path / "study.toml").write_bytes(BOOK_STUDY)
    refused = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        data = mutated(rng.choice(samples), rng)
        (tmp_path / name).write_bytes(data)
        try:
            use(Study.from_toml(tmp_path / "study.toml"))
        except StudyError:
            refused += 1
        except Exception as error:
            error.add_note(f"seed {seed}: {data!r}")
            raise
    assert 0 < refused < ROUNDS
