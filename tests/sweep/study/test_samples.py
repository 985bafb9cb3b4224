import dataclasses
import tracemalloc

import numpy as np
import pytest

from pricers import CGMY, NIG, BarrierOption, Gaussian, Kou, Market, Steps
from support.study_files import edited, read, refusal
from sweep import Range, Sample, Study, StudyError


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


CONTRACT = {"market": Market(1, 0.05, 0.02), "option": BarrierOption("call", 1, 1, 4, 0.8, 1.2)}


def test_python_says_what_the_file_says(tmp_path):
    ranges = 'delta = { min = 0.1, max = 1, scale = "log" }\nrebate = { min = 0, max = 0.1 }'
    wide = {"alpha": Range(8, 25), "beta": Range(-6, 0), "delta": Range(0.1, 1, scale="log")}
    study = Study(
        name="example",
        **CONTRACT,
        processes={
            "kou": Sample(Kou, sigma=[0.1, 0.2], lam=3, p=0.3, eta1=40, eta2=12),
            "wide": Sample(NIG, 8, seed=1, **wide, rebate=Range(0, 0.1)),
            "cgmy": CGMY(1, 5, 6, 0.5),
        },
        filter=["none", "exp(12)", "planck(0.5)"],
        N=[4, 52, 252],
        M=[256, 512, 1024],
        vary={"strike": [1, 1.1]},
        repeats=2,
        timeout=60,
        reference_accuracy=1e-12,
    )
    in_file = read(tmp_path, edited(("delta = 0.5", ranges)))
    assert study == in_file
    assert study.families == in_file.families


def test_a_sample_may_bring_its_whole_contract():
    barrier = Steps({0.5: 90, 1: 80})
    terms = {"spot": 100, "rate": 0, "payoff": "cash", "maturity": 1, "dates": "continuous"}
    study = Study(processes=Sample(Gaussian, 2, sigma=Range(0.1, 0.4), **terms, lower=barrier))
    assert study.axes == {"process": ("gaussian[0]", "gaussian[1]")}
    assert study.contract({"process": "gaussian[1]"}) == (
        BarrierOption("cash", None, 1, "continuous", barrier),
        Market(100, 0),
    )


def test_a_users_process_may_have_a_field_that_is_no_number():
    shaped = dataclasses.make_dataclass("Shaped", ["shape"], bases=(Gaussian,), frozen=True)
    study = Study(**CONTRACT, processes=Sample(shaped, 2, sigma=Range(0.1, 0.4), shape=abs))
    assert [process.shape for process in study.processes.values()] == [abs, abs]


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        (Sample(Gaussian, sigma=Range(0.1, 0.2)), "a range needs a number of samples"),
        (Sample(Gaussian, 4, sigma=0.2), "give a parameter as Range(1, 2)"),
        (Sample(Gaussian, 4, sigma=Range(0.2, 0.1)), "sigma: min must be below max"),
        (Sample(Gaussian, 4, sigma=Range(0.1, 0.2, "ln")), 'scale must be "linear" or "log"'),
        (Sample(Gaussian, 4, sgima=Range(0.1, 0.2)), "did you mean 'sigma'?"),
        (Sample(Gaussian, 4, sigma=Range(-1, 1)), "the ranges reach sigma = -1"),
        (Sample(Gaussian, sigma=None), "sigma must be a finite number"),
        (Sample(Gaussian(0.2), 4), "expected a process's class or its name"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_sample_is_refused_by_its_label(sample, expected):
    with pytest.raises(StudyError, match="the sample wide") as caught:
        Study(**CONTRACT, processes={"wide": sample})
    assert expected in str(caught.value)
