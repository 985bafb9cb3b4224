import dataclasses

import pytest

from pricers import COS, FGM, FL, Galerkin, Method
from support.own_methods import Bare, Tell
from support.study_files import edited, read, refusal
from support.sweeps import small_study
from sweep import StudyError
from sweep.study import differences


def method(name, *fields):
    namespace = {"price": Bare.price}
    return dataclasses.make_dataclass(
        name, fields, bases=(Method,), namespace=namespace, frozen=True
    )


def test_each_method_gets_the_settings_that_it_has_and_keeps_its_other_defaults():
    study = small_study(
        method=[Tell, "galerkin", FGM, "cos", Bare],
        M=64,
        vary={"width": [9, 8], "euler_terms": [14], "contour_gamma": 7},
    )
    assert study.axes["method"] == ("FGM", "COS", "Galerkin", "Bare", "Tell")
    assert (study.axes["width"], study.scalars["contour_gamma"]) == ((8, 9), 7)
    assert "euler_averaged" not in {*study.axes, *study.scalars}
    point = {dim: values[0] for dim, values in study.axes.items()}
    assert [study.scheme(point | {"method": name}) for name in study.methods] == [
        FGM(64, euler_terms=14, contour_gamma=7),
        COS(64),
        Galerkin(64),
        Bare(),
        Tell(64, width=8),
    ]


def test_a_file_sweeps_a_field_as_python_does(tmp_path):
    study = read(tmp_path, edited(("tol =", "Euler-Terms = [16, 12.0]\ntol =")))
    assert study.axes["euler_terms"] == (12, 16)
    assert type(study).from_dict(study.to_dict()) == study


def test_each_method_judges_its_own_settings():
    assert small_study(method=Tell, M=33).axes["M"] == (33,)
    assert small_study(method=Bare, M=None).size == 1
    with pytest.raises(StudyError, match="M: must be an even integer"):
        small_study(method=[Tell, FL], M=33)


def test_a_users_default_for_tol_is_not_overridden_by_that_of_an_absent_method():
    assert small_study(method=method("Own", ("tol", float, 1e-3))).axes["tol"] == (1e-3,)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"method": method("FL")}, "the name 'FL' is taken by a built-in method"),
        ({"method": [method("Twin"), method("Twin")]}, "two methods have the name 'Twin'"),
        ({"method": method("Own", ("error", float, 1.0))}, "Own has a field 'error'"),
        ({"method": method("Own", ("strike", float, 1.0))}, "Own has a field 'strike'"),
        ({"method": method("Own", ("N", int, 1))}, "Own has a field 'N'"),
        ({"method": method("Own", ("order", int, 1)), "vary": {"order": [2]}}, "its own 'order'"),
        ({"method": method("Own", ("steps", int))}, "steps: missing"),
        ({"method": method("Own", ("nodes", tuple))}, "cannot set Own's field 'nodes'"),
        (
            {"method": method("Own", ("exp_order", int, 1)), "vary": {"exp_order": 2}},
            "has this name",
        ),
        ({"method": type("Idle", (Method,), {})}, "Idle must define price"),
        ({"method": [Tell(8), Tell(16)]}, "Tell is given twice"),
        ({"method": int}, "must be a subclass of pricers.Method"),
        ({"method": Tell, "vary": {"widht": [1]}}, "did you mean 'width'?"),
        ({"vary": {"euler_terms": [12]}}, "a setting of FGM, which is not among the methods"),
        ({"method": Galerkin, "x_max": 2}, "x_max: it is no setting of Galerkin"),
        ({"method": FGM, "vary": {"euler_terms": [1.5]}}, "euler_terms: expected a whole number"),
        ({"method": FGM, "vary": {"max_iterations": [5, 0]}}, "max_iterations: must be an integer"),
        ({"greeks": 1}, "greeks: expected true or false"),
    ],
)
def test_what_cannot_be_swept_is_refused_by_name(changes, expected):
    with pytest.raises(StudyError) as caught:
        small_study(**changes)
    assert expected in str(caught.value)


def test_a_method_that_was_not_loaded_is_the_only_fault_named(tmp_path):
    message = refusal(tmp_path, edited(('"FGM"]', '"Mine"]\nwidth = [1, 2]')))
    assert "unknown method 'Mine'" in message
    assert "--load" in message
    assert "width" not in message


def test_a_changed_default_makes_another_study():
    old, new = (small_study(method=method("Own", ("width", float, w))).to_dict() for w in (1, 2))
    assert differences(old, new) == ["method Own: width was 1 and is now 2"]
