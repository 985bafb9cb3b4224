import dataclasses
import itertools
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

from pricers import (
    FGM,
    FL,
    NIG,
    BarrierOption,
    Exponential,
    Gaussian,
    LevyProcess,
    LogStable,
    Market,
    Planck,
    price,
)
from support.study_files import CLEAN, edited, read
from sweep import Study, StudyError
from sweep.study import differences
from sweep.study.coordinates import coordinates

OPTION = BarrierOption("call", strike=1.1, maturity=1, dates=52, lower=0.8, upper=1.2)
MARKET = Market(spot=1, rate=0.05, dividend=0.02)


@dataclasses.dataclass(frozen=True)
class Brownian(LevyProcess):
    variance: float
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        return -self.variance * xi**2 / 2


def study(**changes):
    given = {"market": MARKET, "option": OPTION, "processes": Gaussian(0.2), "M": 64}
    return Study(**given | changes)


def test_a_point_gives_its_contract_and_scheme():
    built = study(
        method=[FGM, "fl"],
        filter=[Planck(0.5), "exp(12)", None, Exponential(4)],
        M=2 ** np.arange(8, 5, -1),
        tol=(1e-8, 1e-10),
        x_max=2,
        damping=[0, -1],
        vary={"upper": [None, 1.3], "spot": np.array([1, 0.9]), "payoff": ["put", "call"]},
    )
    assert list(built.axes.items())[1:] == [
        ("method", ("FL", "FGM")),
        ("filter", ("none", "exp(4)", "exp(12)", "planck(0.5)")),
        ("N", (52,)),
        ("M", (64, 128, 256)),
        ("tol", (1e-10, 1e-8)),
        ("spot", (0.9, 1)),
        ("payoff", ("call", "put")),
        ("upper", (1.3, math.inf)),
        ("damping", (-1, 0)),
    ]
    point = {key: axis[-1] for key, axis in built.axes.items()}
    assert built.contract(point) == (BarrierOption("put", 1.1, 1, 52, lower=0.8), MARKET)
    assert built.scheme(point) == FGM(256, Planck(0.5), tol=1e-8, x_max=2, damping=0)
    assert built.scheme(point | {"method": "FL", "filter": "none"}) == FL(256, x_max=2, damping=0)


def test_a_list_of_processes_is_labelled_by_what_varies():
    processes = [NIG(15, -5, 0.5), Gaussian(0.2), NIG(15, -4, 1), Brownian(0.04)]
    assert dict(study(processes=processes).processes) == dict(
        zip(
            ["nig[beta=-5, delta=0.5]", "gaussian", "nig[beta=-4, delta=1]", "brownian"],
            processes,
            strict=True,
        )
    )


def test_a_study_is_frozen_and_picklable():
    built = study(processes={"mine": Brownian(0.04)}, vary={"strike": [1, 1.1]})
    assert {pickle.loads(pickle.dumps(built)), built} == {built}
    assert built != study()
    with pytest.raises(dataclasses.FrozenInstanceError):
        built.name = "other"
    with pytest.raises(TypeError):
        built.axes["M"] = (3,)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"market": (1, 0.05)}, "market: expected a Market"),
        ({"processes": []}, "processes: give at least one"),
        ({"processes": [Gaussian]}, "processes: expected a LevyProcess"),
        ({"processes": [Gaussian(0.2)] * 2}, "two processes have the label 'gaussian'"),
        ({"processes": itertools.repeat(Gaussian(0.2))}, "the limit of 250,000"),
        ({"M": [True]}, "M: expected a number"),
        ({"N": range(1, 10**15)}, "N: the list is longer than the limit of 100,000"),
        ({"N": range(1, 10_001), "M": range(2, 20_002, 2)}, "200,000,000 cells"),
        ({"vary": {"strik": [1]}}, "vary: unknown key 'strik'; did you mean 'strike'?"),
        ({"vary": {"dates": [1]}}, "pass it as N="),
        ({"vary": {"lower": [0, 1.25], "upper": [1.2, 2]}}, "1.25 is not below upper = 1.2"),
        ({"M": 63, "tol": 0}, "the study has 2 problems"),
    ],
)
def test_a_bad_argument_is_refused_by_name(changes, expected):
    with pytest.raises(StudyError) as caught:
        study(**changes)
    assert expected in str(caught.value)


@pytest.mark.parametrize("process", [NIG(15, -5, 0.5), LogStable(1.5, 0.2)], ids=repr)
@pytest.mark.parametrize("damping", [-21, -20, -19, 0, 1e-3, 9, 10, 11])
def test_a_damping_is_refused_just_when_pricing_would_refuse_it(process, damping):
    def refused(attempt):
        try:
            attempt()
        except ValueError as error:
            return "damping" in str(error)
        return False

    assert refused(lambda: study(processes=process, damping=damping)) == refused(
        lambda: price(OPTION, MARKET, process, FL(64, damping=damping))
    )


def test_the_record_has_the_layout_that_stores_keep():
    built = study(name="s", filter=[None, Planck(0.25)], vary={"upper": [1.2, math.inf]})
    assert json.loads(json.dumps(built.to_dict(), allow_nan=False)) == {
        "name": "s",
        "processes": [{"label": "gaussian", "model": "gaussian", "parameters": {"sigma": 0.2}}],
        "filters": [
            {"label": "none", "kind": "none", "parameters": {}},
            {"label": "planck(0.25)", "kind": "planck", "parameters": {"epsilon": 0.25}},
        ],
        "axes": {
            "method": ["FL", "FGM"],
            "N": [52],
            "M": [64],
            "tol": [1e-10],
            "upper": [1.2, "inf"],
        },
        "scalars": {
            "spot": 1,
            "rate": 0.05,
            "dividend": 0.02,
            "payoff": "call",
            "strike": 1.1,
            "maturity": 1,
        }
        | {"lower": 0.8, "knock": "out"},
        "run": {"repeats": 1, "timeout": 600, "reference_accuracy": 1e-13},
    }


def test_a_users_class_is_described_but_never_taken_for_a_built_in_one():
    twin = type("Gaussian", (Gaussian,), {})
    record = study(processes=twin(0.2)).to_dict()
    assert differences(study().to_dict(), record) == [
        "process gaussian: the class was gaussian and is now a user's gaussian"
    ]
    with pytest.raises(StudyError, match="not built in"):
        Study.from_dict(record)


@pytest.mark.parametrize(
    "damage",
    [{"axes": None}, {"processes": [{}]}, {"filters": 3}, {"run": {"colour": 1}}, {"scalars": {}}],
)
def test_a_damaged_record_is_refused(damage):
    with pytest.raises(StudyError):
        Study.from_dict(study().to_dict() | damage)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, []),
        ({"timeout": 5}, []),
        ({"name": "other"}, ["name was study and is now other"]),
        ({"M": [128, 256]}, ["M gains 128, 256", "M loses 64"]),
        ({"N": range(44, 53)}, ["N gains 44, 45, 46, 47, 48, 49 and 2 more"]),
        ({"filter": [None, "exp(8)"]}, ["filter gains exp(8)"]),
        ({"processes": Gaussian(0.3)}, ["process gaussian: sigma was 0.2 and is now 0.3"]),
        ({"vary": {"strike": [1.1]}}, ["strike was 1.1 and is now the axis [1.1]"]),
        ({"vary": {"upper": None}}, ["upper was 1.2 and is now inf"]),
        ({"x_max": 2}, ["x_max was automatic and is now 2"]),
        ({"repeats": 3}, ["repeats was 1 and is now 3"]),
    ],
)
def test_differences_are_put_in_words(changes, expected):
    assert differences(study().to_dict(), study(**changes).to_dict()) == expected


def test_the_order_of_processes_is_a_difference():
    processes = [Gaussian(0.1), Gaussian(0.2)]
    records = [study(processes=order).to_dict() for order in (processes, processes[::-1])]
    assert differences(*records) == ["process is in another order"]


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_study_that_a_released_version_pickled_loads(version, tmp_path):
    """Each file is that version's pickle of `Study.from_toml` on the text `CLEAN`."""
    loaded = pickle.loads((Path(__file__).parent / "pickles" / f"{version}.pickle").read_bytes())
    today = read(tmp_path, CLEAN)
    point = {dim: values[-1] for dim, values in today.axes.items()}
    assert loaded == today
    assert (loaded.contract(point), loaded.scheme(point)) == (
        today.contract(point),
        today.scheme(point),
    )
    assert loaded.families == (today.families if version == "0.2.0" else ())


def test_with_no_method_and_no_M_a_study_has_references_alone(tmp_path):
    alone = study(M=None, N=[4, 12])
    assert (alone.has_grid, alone.size, alone.scheme_dims) == (False, 0, ())
    assert alone.axes == {"process": ("gaussian",), "N": (4, 12)}
    assert (alone.reference_accuracy, alone.reference_relative) == (1e-9, True)
    assert not {"method", "M", "tol", "label", "order"} & coordinates(alone).keys()
    assert Study.from_dict(alone.to_dict()) == alone
    assert "M was absent and is now the axis [64]" in differences(
        alone.to_dict(), study().to_dict()
    )
    for dates in ("[option]\ndates = 4", "[grid]\nN = 4\n[option]"):
        text = edited(("[option]", dates)).rpartition("[grid]")[0]
        assert list(read(tmp_path, text).axes) == ["process", "N", "strike"]


@pytest.mark.parametrize("setting", [{"method": "FL"}, {"filter": "exp(12)"}, {"x_max": 2}])
def test_a_method_or_a_setting_without_M_is_not_dropped(setting):
    with pytest.raises(StudyError, match="M: missing"):
        study(M=None, **setting)


def test_the_repr_says_what_will_be_computed():
    assert repr(study(M=[64, 128])) == "<Study 'study': 4 cells by FL, FGM (method: 2, M: 2)>"
    assert repr(study(M=None)) == "<Study 'study': 1 reference>"
