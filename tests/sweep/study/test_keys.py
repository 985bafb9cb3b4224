"""Terms that change in time, continuous dates and lookbacks, from every source to the dataset."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricers import BarrierOption, Gaussian, LookbackOption, Market, Steps
from pricers.contracts import simplified
from support.study_files import read, refusal
from sweep import Study
from sweep.model import terms
from sweep.study import differences, keys
from sweep.study.coordinates import coordinates

NAN = math.nan
WINDOW = "{0.5: 90, 1: none}"
CURVE = "{0.25: 0.01, 1: 0.05}"


def text(market="rate = 0.05", option='payoff = "cash"', rest="[grid]\nN = 4"):
    return f"""
        [market]
        spot = 100
        {market}
        [option]
        maturity = 1
        {option}
        [process.gaussian]
        sigma = 0.2
        {rest}
    """


def shown(study, *names):
    found = coordinates(study)
    return {name: (found[name].dims, found[name].values.tolist()) for name in names}


def contracts(study, dim):
    first = {name: values[0] for name, values in study.axes.items()}
    return [study.contract(first | {dim: value}) for value in study.axes[dim]]


def restored(study):
    return Study.from_dict(json.loads(json.dumps(study.to_dict(), allow_nan=False)))


@pytest.mark.parametrize(
    "typed",
    [
        "{0.5: 90 1: none}",
        "{.5:90,1:None}",
        " { 0.5 : 90.0 , 1.0 : 0, } ",
        "{0.5: 90; 1: NONE}",
        {0.5: 90, 1: None},
        Steps({0.5: 90, 1: 0}),
    ],
    ids=repr,
)
def test_steps_have_one_spelling_however_they_are_typed(typed):
    assert keys.read("lower", typed) == WINDOW


def test_a_numeral_in_steps_is_read_as_its_source_writes_numbers():
    def german(typed):
        return float(typed.replace(",", "."))

    assert keys.read("upper", "{0,5: 110,5; 1: 120}", german) == "{0.5: 110.5, 1: 120}"


@pytest.mark.parametrize(
    ("key", "typed", "expected"),
    [
        ("payoff", " Digital Call", "digital-call"),
        ("payoff", "LOOKBACK_PUT", "lookback-put"),
        ("rate", "{0.5: 0.02, 1: 0.02}", 0.02),
        ("upper", "{1: none}", math.inf),
        ("cash_dividends", "{0.75: 2.1, 0.375: 2, 0.9: 0}", "{0.375: 2, 0.75: 2.1}"),
        ("cash_dividends", "none", ""),
        ("knocked", "Y", True),
        ("dates", "Continuous", math.inf),
        ("dates", "[0,5; 1]", (0.5, 1)),
        ("N", math.inf, math.inf),
    ],
)
def test_a_value_has_a_normal_form(key, typed, expected):
    assert keys.read(key, typed) == expected


times = st.lists(st.sampled_from([0.1, 0.25, 1 / 3, 0.5, 1 - 1e-10, 1, 2]), min_size=1, unique=True)


def steps_of(*choices):
    def paired(ends):
        return st.fixed_dictionaries(dict.fromkeys(sorted(ends), st.sampled_from(choices)))

    return times.flatmap(paired).map(lambda found: dict(sorted(found.items())))


@pytest.mark.slow
@given(steps_of(None, 80, 0.1 + 0.2), steps_of(-0.01, 1e-5), steps_of(0, 2), times)
def test_terms_survive_their_text_and_are_cut_as_the_pricers_cut_them(lower, rate, paid, ends):
    option = BarrierOption("cash", None, ends[0], 4, Steps(lower))
    market = Market(100, Steps(rate), cash_dividends=paid)
    found, simple = keys.terms_of(option, market), simplified(option, market)
    assert simplified(*keys.contract(found)) == simple
    for key in ("lower", "rate", "cash_dividends"):
        theirs, cut = keys.terms_of(*simple)[key], terms.effective(key, found[key], ends[0])
        assert cut == terms.effective(key, theirs, ends[0])
        assert isinstance(cut, str) == isinstance(theirs, str)


def test_a_file_and_python_give_the_same_changing_terms(tmp_path):
    market = f'rate = "{CURVE}"\ncash_dividends = "{{0.375: 2}}"'
    study = read(tmp_path, text(market, f'payoff = "cash"\nlower = "{WINDOW}"\nknocked = true'))
    option = BarrierOption("cash", None, 1, 4, Steps({0.5: 90, 1: None}), knocked=True)
    market = Market(100, Steps({0.25: 0.01, 1: 0.05}), cash_dividends={0.375: 2})
    assert study == Study(option=option, market=market, processes=Gaussian(0.2)) == restored(study)
    assert contracts(study, "N") == [(option, market)]
    np.testing.assert_equal(
        shown(study, "lower", "lower_steps", "rate", "rate_steps", "cash_dividends", "knocked"),
        {
            "lower": ((), NAN),
            "lower_steps": ((), WINDOW),
            "rate": ((), NAN),
            "rate_steps": ((), CURVE),
            "cash_dividends": ((), "{0.375: 2}"),
            "knocked": ((), True),
        },
    )


def test_an_axis_with_any_steps_has_their_text_as_its_dimension(tmp_path):
    market = 'rate = 0\ncash_dividends = ["{0.5: 2}", "none"]'
    study = read(tmp_path, text(market, f'payoff = "cash"\nlower = ["{WINDOW}", 80, "none"]'))
    assert list(study.axes) == ["process", "N", "cash_dividends", "lower_steps"]
    np.testing.assert_equal(
        shown(study, "lower_steps", "lower", "cash_dividends"),
        {
            "lower_steps": (("lower_steps",), ["none", "80", WINDOW]),
            "lower": (("lower_steps",), [0, 80, NAN]),
            "cash_dividends": (("cash_dividends",), ["none", "{0.5: 2}"]),
        },
    )
    lowers = [option.lower for option, _ in contracts(study, "lower_steps")]
    assert lowers == [None, 80, Steps({0.5: 90, 1: None})]
    assert [m.cash_dividends for _, m in contracts(study, "cash_dividends")] == [{}, {0.5: 2}]
    assert restored(study) == study


def test_what_does_not_change_before_the_maturity_makes_no_other_study(tmp_path):
    market = 'rate = "{1: 0.05, 2: 0.06}"\ncash_dividends = "{1.5: 2}"'
    idle = read(tmp_path, text(market, 'payoff = "cash"\nlower = ["{3: 80, 4: 70}", 90]'))
    plain = read(tmp_path, text(option='payoff = "cash"\nlower = [80, 90]\nknocked = false'))
    assert idle == plain
    unused = {"knocked", "extremum", "cash_dividends", "rate_steps", "lower_steps"}
    assert not unused & coordinates(idle).keys()


def test_continuous_dates_stand_beside_counts(tmp_path):
    study = read(tmp_path, text(rest='[grid]\nN = ["continuous", 12]'))
    assert study == read(tmp_path, text(rest="[grid]\nN = [12, inf]")) == restored(study)
    assert [option.dates for option, _ in contracts(study, "N")] == [12, "continuous"]
    assert coordinates(study)["N"].values.dtype == float
    assert coordinates(read(tmp_path, text()))["N"].values.dtype == int
    schedules = read(tmp_path, text(rest='[schedule]\nalways = "continuous"\nlate = [0.9, 1]'))
    assert shown(schedules, "N") == {"N": (("schedule",), [math.inf, 2])}
    assert restored(schedules) == schedules


def test_lookbacks_and_barriers_are_cases_of_one_study():
    options = {
        "new": LookbackOption("put", None, 1, "continuous"),
        "old": LookbackOption("call", 110, 1, 12, extremum=105),
        "window": BarrierOption("call", 100, 1, 4, Steps({0.5: 90, 1: None})),
    }
    study = Study(cases={k: (each, Market(100, 0), Gaussian(0.2)) for k, each in options.items()})
    assert [option for option, _ in contracts(restored(study), "process")] == [*options.values()]
    found = shown(study, "payoff", "strike", "extremum", "lower", "lower_steps", "N")
    np.testing.assert_equal(
        {name: values for name, (_, values) in found.items()},
        {
            "payoff": ["lookback-put", "lookback-call", "call"],
            "strike": [NAN, 110, 100],
            "extremum": [NAN, 105, NAN],
            "lower": [0, 0, NAN],
            "lower_steps": ["", "", WINDOW],
            "N": [math.inf, 12, 4],
        },
    )


def test_the_record_holds_daily_dates_once_however_many_cases_have_them():
    days = tuple(day / 365 for day in range(1, 600) if day % 7 < 5)
    options = [BarrierOption("cash", None, days[n - 1], days[:n]) for n in (300, 420, 350)]
    options.append(BarrierOption("cash", None, 1, 12))
    cases = {f"T{n}": (options[n % 4], Market(1, 0), Gaussian(0.2)) for n in range(100)}
    study = Study(cases=cases)
    assert len(json.dumps(study.to_dict()["cases"])) < 1.5 * len(json.dumps(days))
    assert [option for option, _ in contracts(restored(study), "process")] == options * 25
    other = Study(cases=cases | {"T0": cases["T1"]})
    assert differences(study.to_dict(), other.to_dict())[0].startswith("process T0: maturity was")


CASH = 'payoff = "cash"\n'


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        (CASH + 'lower = "{1: 90, 0.5: 80}"', "[option] lower: the times of Steps must rise"),
        (CASH + 'lower = "{0.5: 90, 0.5: 80}"', "the time 0.5 is given twice"),
        (CASH + 'lower = "{0: 90, 1: 80}"', "give years from today"),
        (CASH + 'lower = "{0.5: -90}"', "must be a finite number > 0"),
        (CASH + 'lower = "{0.5: 90"', "write times and values like {0.5: 90, 1: none}"),
        (CASH + 'lower = "{0.5: 90,5,1: 80}"', "cannot read"),
        (CASH + 'lower = "{0.5: 90,5 1: 80}"', "'90,5' has a decimal comma"),
        (CASH + 'lower = "{}"', "at least one time"),
        (CASH + "lower = {0.5: 90}", "steps and dividends need quotes"),
        (CASH + "lower = {0.5 = 90}", "or steps in quotes"),
        (CASH + 'lower = "{0.5: 90, 1: 120}"\nupper = 115', "upper (115.0) at the time 0.75"),
        (CASH + "extremum = 90", "[option] extremum: only a lookback has one"),
        (CASH + "knocked = 2", "[option] knocked: expected true or false"),
        ('payoff = "lookback-put"\nlower = [0, 80]', "[option] lower: a lookback has no barrier"),
        ('payoff = "lookback-put"\nrebate = 1', "it takes no rebate"),
        ('payoff = "lookback-put"\nstrike = [90, "none"]', "an axis holds numbers only"),
        ('payoff = ["lookback-put", "put"]', "[option] strike: missing"),
    ],
)
def test_bad_terms_are_refused_with_the_cause(tmp_path, option, expected):
    assert expected in refusal(tmp_path, text(option=option))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('cash_dividends = "{0.5: -2}"', "must be a finite number >= 0"),
        ("cash_dividends = 2", "expected amounts by time"),
        ('dividend = "{0.5: none, 1: 0.02}"', "'none' is not a number"),
        (f'dividend = "{terms.spell((n, n % 2) for n in range(1, 10_002))}"', "at most 10000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_market_is_refused_with_the_cause(tmp_path, line, expected):
    assert expected in refusal(tmp_path, text(f"rate = 0\n{line}"))


def test_steps_may_cross_where_no_date_falls(tmp_path):
    option = CASH + 'lower = "{0.3: 90, 0.4: 120, 1: 90}"\nupper = 115'
    assert read(tmp_path, text(option=option)).axes["N"] == (4,)
    assert "at the time 0.4" in refusal(tmp_path, text(option=option, rest="[grid]\nN = [4, inf]"))
