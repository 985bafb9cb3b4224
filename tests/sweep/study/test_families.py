import tracemalloc

import numpy as np
import pytest

from pricers import Kou
from support.study_files import edited, read, refusal


def sampled(folder, *edits):
    processes = read(folder, edited(*edits)).processes
    return np.array([(p.alpha, p.beta) for label, p in processes.items() if "wide" in label])


def test_lists_give_each_combination(tmp_path):
    study = read(tmp_path, edited(("lam = 3.0", "lam = [5, 3]")))
    assert list(study.processes.items())[:4] == [
        (f"kou[sigma={sigma}, lam={lam}]", Kou(sigma, lam, 0.3, 40, 12))
        for sigma in (0.1, 0.2)
        for lam in (3, 5)
    ]


def test_samples_fill_the_ranges_evenly(tmp_path):
    unit = (sampled(tmp_path, ("samples = 8", "samples = 64")) - (8, -6)) / (17, 6)
    # 64 Sobol points put one in each square of an 8 × 8 board, which random points would not.
    assert sorted((unit * 8).astype(int) @ (8, 1)) == list(range(64))


def test_more_samples_keep_the_earlier_ones_and_another_seed_none(tmp_path):
    first = sampled(tmp_path)
    more = sampled(tmp_path, ("samples = 8", "samples = 21"))
    assert len(more) == 21
    assert (more[:8] == first).all()
    assert not np.isin(sampled(tmp_path, ("seed = 1", "seed = 2")), first).any()


def test_a_list_beside_ranges_meets_the_same_samples(tmp_path):
    processes = read(tmp_path, edited(("delta = 0.5", "delta = [0.5, 1]"))).processes
    one, other = processes["wide[3, delta=0.5]"], processes["wide[3, delta=1]"]
    assert (one.alpha, one.beta, one.delta) == (other.alpha, other.beta, 0.5)
    assert other.delta == 1


def test_a_label_of_the_users_own_keeps_its_text(tmp_path):
    study = read(tmp_path, edited(("[process.wide]", '[process."S&P <b>500"]')))
    assert "S&P <b>500[7]" in study.processes


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        # Only a sliver of this box is outside the domain, and none of the 8 samples is in it.
        ("min = 8", "min = 5.99", "the ranges reach alpha = 5.99, beta = -6"),
        ("min = 8", "min = 25", "[process.wide] alpha: min must be below max"),
        ("max = 25", "max = inf", "both finite"),
        (", max = 25", "", "a range needs both ends"),
        ("max = 25", "max = 25, step = 1", "unknown key 'step'"),
        ("samples = 8\n", "", "a range needs a number of samples"),
        ("samples = 8", "samples = 0", "[process.wide] samples: must be from 1 to"),
        ("seed = 1", "seed = -1", "[process.wide] seed: must be from 0 to"),
        ("p = 0.3", "p = 0.3\nsamples = 4", "nothing to sample"),
        ("p = 0.3", "p = [0.3, 1.5]", "[process.kou]: p must be"),
        ("[process.cgmy]", '[process."wide[0]"]\nmodel = "cgmy"', "two processes have the label"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, old, new, expected):
    assert expected in refusal(tmp_path, edited((old, new)))


HUNDRED = str([i / 101 for i in range(1, 101)])


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([("samples = 8", "samples = 1e15")], "must be from 1 to 250,000"),
        (
            [(f"\n{key} = ", f"\n{key} = {HUNDRED} #") for key in ("sigma", "lam", "p", "eta2")],
            "100,000,009 processes are more than the limit of 250,000",
        ),
        (
            [("samples = 8", "samples = 200000"), ("rate = ", f"rate = {HUNDRED} #")],
            "2,160,032,400 cells (200,003 process × 2 method × 3 filter × 3 N × 3 M × 100 rate ×",
        ),
        ([("[256,", "[8388608,")], "[grid] M: must be an even integer from 2 to 4194304"),
        ([("[4,", "[1000001,")], "[grid] N: must be an integer from 1 to 1000000"),
    ],
)
def test_a_study_past_a_limit_is_refused_before_it_is_built(tmp_path, edits, expected):
    read(tmp_path)  # Imports SciPy's sampler, which is not what is being weighed.
    tracemalloc.start()
    try:
        assert expected in refusal(tmp_path, edited(*edits))
        assert tracemalloc.get_traced_memory()[1] < 3e6
    finally:
        tracemalloc.stop()
