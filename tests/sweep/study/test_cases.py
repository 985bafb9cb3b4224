"""Schedules, cases and sampled contracts."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pricers import NIG, BarrierOption, Gaussian, Market
from support.study_files import edited, read, refusal
from support.sweeps import small_study
from sweep import Study, StudyError
from sweep.plan import References
from sweep.plan.remainder import Remainder
from sweep.store.schema import coordinates
from sweep.study import differences

# Spots and rates are drawn widely here, whatever the strike.
pytestmark = pytest.mark.filterwarnings("ignore::sweep.errors.UnitWarning")

NO_N = ("N = [4, 52, 252]\n", "")
SCHEDULES = ("[run]", "[schedule]\nweekly = 52\nfront = [0.1, 0.25, 1]\neven = [0.5, 1]\n[run]")
SAMPLED = (
    "delta = 0.5",
    'delta = 0.5\nspot = { min = 0.9, max = 90, scale = "log" }\ndates = { min = 2, max = 5 }',
)
OPTION_DATES = ("lower", "dates = 12\nlower")
BOOK = """\
label,model,alpha,beta,delta,sigma,spot,rate,payoff,strike,lower,maturity,dates,desk
a,nig,15,-5,0.5,,4500,0.05,call,4600,3800,0.5,126,Equity
b,gaussian,,,,0.2,100,0.05,cash,,,1,12,FX
"""
CASES = {
    "a": (BarrierOption("call", 4600, 0.5, 126, lower=3800), Market(4500, 0.05), NIG(15, -5, 0.5)),
    "b": (BarrierOption("cash", None, 1, 12), Market(100, 0.05), Gaussian(0.2)),
}


def along(study, name):
    dims, values, _ = coordinates(study)[name]
    return dims, values.tolist()


def survives_its_record(study):
    back = Study.from_dict(json.loads(json.dumps(study.to_dict(), allow_nan=False)))
    for name, (dims, values, _) in coordinates(study).items():
        assert coordinates(back)[name].dims == dims
        np.testing.assert_array_equal(coordinates(back)[name].values, values, strict=True)
    return back == study


def test_schedules_take_the_place_of_N(tmp_path):
    study = read(tmp_path, edited(NO_N, SCHEDULES))
    assert list(study.axes)[:5] == ["process", "method", "filter", "schedule", "M"]
    assert along(study, "N") == (("schedule",), [52, 3, 2])
    assert along(study, "times") == (("schedule",), ["", "[0.1, 0.25, 1.0]", ""])
    point = {dim: values[0] for dim, values in study.axes.items()} | {"schedule": "front"}
    assert study.contract(point)[0].dates == (0.1, 0.25, 1)
    assert survives_its_record(study)
    moved = read(tmp_path, edited(NO_N, SCHEDULES, ("0.25, 1]", "0.3, 1]")))
    assert differences(study.to_dict(), moved.to_dict()) == [
        "schedule front was [0.1, 0.25, 1] and is now [0.1, 0.3, 1]"
    ]


def test_an_option_with_times_is_one_schedule():
    study = small_study(option=BarrierOption("call", 1, 1, [0.3, 1]))
    assert along(study, "N") == (("schedule",), [2])


def test_a_file_a_frame_and_a_mapping_give_the_same_cases(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    in_file = read(tmp_path, '[process.book]\nfile = "book.csv"\n[grid]\nM = 64')
    assert Study(cases=tmp_path / "book.csv", M=64) == in_file
    frame = pd.read_csv(tmp_path / "book.csv")
    assert Study(cases=frame, M=64) == in_file
    assert Study(cases=frame.drop(columns="desk"), M=64) == Study(cases=CASES, M=64)
    assert [job[:3] for job in References(in_file).jobs(np.arange(2))] == list(CASES.values())
    assert "N" not in in_file.axes
    assert along(in_file, "N") == (("process",), [126, 12])
    assert along(in_file, "lower") == (("process",), [3800, 0])
    assert along(in_file, "desk") == (("process",), ["Equity", "FX"])
    assert along(in_file, "rate") == ((), 0.05)
    assert survives_its_record(in_file)


def test_an_edited_case_is_named():
    option, market, process = CASES["a"]
    changed = CASES | {"a": (replace(option, strike=4700), market, process)}
    records = [Study(cases=cases, M=64).to_dict() for cases in (CASES, changed)]
    assert differences(*records) == ["process a: strike was 4600 and is now 4700"]


def test_an_axis_replaces_only_a_key_that_all_cases_of_a_mapping_share():
    assert Study(cases=CASES, M=64, vary={"rate": [0, 0.1]}).axes["rate"] == (0, 0.1)
    for changes in ({"vary": {"spot": [1, 2]}}, {"N": 4}, {"schedules": {"x": 4}}):
        with pytest.raises(StudyError, match="some cases have"):
            Study(cases=CASES, M=64, **changes)


def test_contracts_are_sampled_with_the_parameters(tmp_path):
    study = read(tmp_path, edited(NO_N, OPTION_DATES, SAMPLED, ("samples = 8", "samples = 64")))
    wide = np.array([label.startswith("wide") for label in study.processes])
    spot, N = (np.array(along(study, key)[1]) for key in ("spot", "N"))
    assert (set(spot[~wide]), set(N[~wide])) == ({1}, {12})
    # Sobol's first 64 points put 16 in each quarter of any one range.
    assert np.bincount(N[wide]).tolist() == [0, 0, 16, 16, 16, 16]
    assert np.histogram(spot[wide], np.geomspace(0.9, 90, 5))[0].tolist() == [16] * 4
    assert survives_its_record(study)


def test_the_samples_are_those_that_version_0_1_0_drew(tmp_path):
    drawn = read(tmp_path).processes
    assert (drawn["wide[0]"], drawn["wide[7]"]) == (
        NIG(alpha=12.864875754341483, beta=-5.0241881757974625, delta=0.5),
        NIG(alpha=15.680154155939817, beta=-1.3560762349516153, delta=0.5),
    )


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([SCHEDULES], "[grid] N: the schedules take its place"),
        ([NO_N], "[grid] N: missing"),
        ([NO_N, SCHEDULES, ("0.25, 1]", "0.25]")], "[schedule] front: must end at the maturity"),
        ([NO_N, SCHEDULES, ("0.1, 0.25", "0.25, 0.1")], "[schedule] front: must be sorted"),
        ([NO_N, SCHEDULES, ("= 52", "= []")], "[schedule] weekly: the list is empty"),
        ([NO_N, SCHEDULES, ("maturity = 1.0", "maturity = [1, 2]")], "must end at the maturity"),
        ([NO_N, SAMPLED], "[option] dates: missing, and the case kou[sigma=0.1] has none"),
        ([SAMPLED], "some cases have dates of their own"),
        (
            [("delta = 0.5", "delta = 0.5\nstrike = 1")],
            "[option] strike: some cases have their own",
        ),
        (
            [("seed", "lower = { min = 0.5, max = 1.2001 }\nseed")],
            "[process.wide]: lower: 1.2001 is",
        ),
        ([("seed", "spot = { min = -1, max = 1 }\nseed")], "[process.wide] spot: must be"),
        ([("seed", "knock = { min = 0, max = 1 }\nseed")], "[process.wide] knock: expected text"),
        ([("max = 0 }", 'max = 0, scale = "log" }')], "a log scale needs a min above 0"),
        (
            [('"FGM"]', "1]"), ("[grid]", '[process.b]\nfile = "book.csv"\n[grid]')],
            "method: expected",
        ),
        ([("strike = [1.0, 1.1]", "")], "[option] strike: missing"),
        ([("[grid]", '[process.b]\nfile = "absent.csv"\n[grid]')], "absent.csv"),
    ],
)
def test_dates_and_contracts_that_do_not_fit_are_refused(tmp_path, edits, expected):
    (tmp_path / "book.csv").write_text(BOOK)
    assert expected in refusal(tmp_path, edited(*edits))


def test_a_book_that_is_refused_is_not_also_said_to_lack_its_keys(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK.replace("4500", "-4500"))
    message = refusal(tmp_path, '[option]\npayoff = "call"\n[process.book]\nfile = "book.csv"')
    assert "column spot" in message
    assert "missing" not in message


def test_a_search_keeps_its_coordinates_and_prices_only_what_is_drawn(tmp_path):
    study = read(tmp_path, edited(NO_N, OPTION_DATES, SAMPLED))
    (family,) = study.families

    def searching(*rows):
        return study.with_cases(row._replace(columns={"generation": 0}) for row in rows)

    first = family.case("x", [0.5] * 4)
    half, whole = searching(first, family.undrawn("y")), searching(first, family.case("y", [1] * 4))
    layouts = [
        {k: (c.dims, c.values.dtype) for k, c in coordinates(s).items()} for s in (half, whole)
    ]
    assert layouts[0] == layouts[1]
    assert math.isnan(along(half, "nig_alpha")[1][1])
    assert along(whole, "N")[1] == [4, 5]
    assert survives_its_record(half)
    shape = [len(axis) for axis in half.axes.values()]
    left = Remainder(half, np.zeros(shape, np.int8), np.zeros((2, 2), np.int8), retry=False)
    assert list(left.refusals()) == []
    assert left.wanted(left.references).tolist() == [[True, True], [False, False]]
    assert left.backlog().seconds_left > 0


def test_only_the_default_accuracy_scales_with_each_case():
    default, given = (Study(cases=CASES, M=64, reference_accuracy=a) for a in (None, 1e-13))
    both = np.arange(2)
    assert default.reference_accuracy == 1e-13
    assert References(default).accuracy(both).tolist() == [4500 * 1e-13, 1e-13]
    assert References(given).accuracy(both).tolist() == [1e-13, 1e-13]
    assert Study.from_dict(default.to_dict()).reference_relative
    assert "is now absolute" in differences(default.to_dict(), given.to_dict())[0]
    # A store from before has the record of `given`, and its study file now reads as `default`.
    assert differences(given.to_dict(), default.to_dict()) == []
    assert default.resuming(given.to_dict()) == given
    assert default.resuming(default.to_dict()) == default
