import dataclasses
import json
from collections.abc import Callable
from typing import Literal

import pytest

from pricers import COS, FGM, FL, Exponential, Galerkin, Method, Sinh
from support.own_methods import Bare, Tell
from support.study_files import edited, read, refusal
from support.sweeps import small_study
from sweep import Study, StudyError
from sweep.study import differences
from sweep.study.coordinates import coordinates
from sweep.study.methods import fields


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


@dataclasses.dataclass(frozen=True)
class Paths(Method):
    M: "int"
    antithetic: bool = False
    sampler: Literal["sobol", "none"] = "sobol"
    shift: "float | None" = None
    weight: Callable[[float], float] = abs
    nodes: tuple[float, ...] = (0.5,)
    hidden: "NotImported" = 2  # noqa: F821

    price = Bare.price


def schemes_of(study, dim):
    first = {name: values[0] for name, values in study.axes.items()}
    return [study.scheme(first | {dim: value}) for value in study.axes[dim]]


def test_a_fields_type_is_that_of_its_annotation_or_else_of_its_default():
    expected = {"M": int, "antithetic": bool, "sampler": str, "shift": float, "hidden": int}
    assert fields(Paths) == expected


def test_a_field_that_is_a_function_does_not_make_another_study_in_each_run():
    def own():
        return method("Own", ("weight", Callable[[float], float], lambda x: x))

    first, second = (small_study(method=cls) for cls in [own(), own()])
    assert differences(first.to_dict(), second.to_dict()) == []


def test_switches_and_words_are_axes_in_python_and_in_a_file(tmp_path):
    vary = {"antithetic": [True, False], "sampler": ["sobol", "none"]}
    study = small_study(method=Paths, M=8, vary=vary)
    lines = '"Paths"\nantithetic = [true, false]\nsampler = ["sobol", "none"]'
    in_file = read(tmp_path, edited(('["FL", "FGM"]', lines)), classes=[Paths])
    for each in (study, in_file):
        assert [scheme.antithetic for scheme in schemes_of(each, "antithetic")] == [False, True]
        assert [scheme.sampler for scheme in schemes_of(each, "sampler")] == ["none", "sobol"]
    assert coordinates(study)["antithetic"].values.dtype == bool
    assert small_study(method=Paths, vary={"sampler": "none"}).scalars["sampler"] == "none"
    with pytest.raises(StudyError, match="antithetic: expected true or false"):
        small_study(method=Paths, vary={"antithetic": [0, 1]})


def test_an_instance_supplies_the_defaults_of_its_own_fields_only():
    mine = Paths(M=256, antithetic=True, weight=round, nodes=(0.1, 0.2))
    study = small_study(method=["FL", FGM(256, x_max=2), mine], M=None)
    assert schemes_of(study, "method") == [FL(256), FGM(256, x_max=2), mine]
    varied = small_study(method=mine, M=[8, 16], vary={"antithetic": False})
    assert schemes_of(varied, "M") == [
        dataclasses.replace(mine, M=M, antithetic=False) for M in (8, 16)
    ]


def test_every_instances_value_is_on_a_dimension_that_the_methods_share():
    study = small_study(method=[FL(64), FGM(128, Exponential(12))], M=None)
    assert (study.axes["M"], study.axes["filter"]) == ((64, 128), ("none", "exp(12)"))
    assert small_study(method=FL(64), M=None) == small_study(method="FL", M=64)


def test_an_instance_is_in_the_record():
    plain, changed = (small_study(method=each) for each in (FGM, FGM(64, x_max=2.5)))
    assert differences(plain.to_dict(), changed.to_dict()) == [
        "method FGM: x_max was None and is now 2.5"
    ]
    assert len(differences(changed.to_dict(), plain.to_dict())) == 1
    back = Study.from_dict(json.loads(json.dumps(changed.to_dict())))
    assert schemes_of(back, "M") == schemes_of(changed, "M")
    old, new = (small_study(method=Paths(8, nodes=(node,))).to_dict() for node in (1, 2))
    assert differences(old, new) == ["method Paths: nodes was [1] and is now [2]"]


def test_sinh_is_a_method_of_a_grid():
    study = small_study(method="sinh", N="continuous", M=64)
    assert schemes_of(study, "M") == [Sinh(64)]
