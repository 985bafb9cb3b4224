import contextlib
import itertools
import json
import math

import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pricers import NIG, VG, BarrierOption, Exponential, Gaussian, LevyProcess, Market, Planck
from support.study_files import CLEAN, read
from sweep import Study, StudyError
from sweep.store.writer import open_writer
from sweep.study import differences
from sweep.study.plugins import parse_filter, parse_process

# Spots and rates are drawn widely here, whatever the strike.
pytestmark = pytest.mark.filterwarnings("ignore::sweep.errors.UnitWarning")

LINES = CLEAN.splitlines()
WORDS = sorted({*CLEAN.split(), *"[]{}()=,.\"'#%\n\\", "inf", "nan", "-0", "1e400", "9" * 400})
soup = st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=8).map("".join)
toml_values = st.recursive(
    st.floats().map(str)
    | st.integers().map(str)
    | st.sampled_from(["true", "1979-05-27", "07:32:00"])
    | soup.map(json.dumps),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(inner, inner).map(lambda ends: "{{ min = {}, max = {} }}".format(*ends))
    ),
    max_leaves=4,
)


@st.composite
def damaged_files(draw):
    """Mostly a good file, as random text alone never gets past the syntax."""
    lines = list(LINES)
    for index in draw(st.lists(st.integers(0, len(LINES) - 1), min_size=1, max_size=4)):
        key = lines[index].partition("=")[0].strip("[] ")
        lines[index] = draw(
            st.one_of(toml_values, soup).map(f"{key} = ".__add__) | st.sampled_from(LINES) | soup
        )
    encoding = draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]))
    return "\n".join(lines).encode(encoding, errors="replace")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("studies")


@pytest.mark.slow
@pytest.mark.parametrize("contents", [damaged_files(), st.binary() | st.text() | soup])
@settings(max_examples=300)
@given(data=st.data())
def test_any_file_gives_a_study_or_a_message(folder, contents, data):
    try:
        study = read(folder, data.draw(contents))
    except StudyError as error:
        assert str(error).startswith(str(folder))
    else:
        assert Study.from_dict(study.to_dict()) == study


numerals = st.floats().map(repr) | st.integers().map(str) | soup
calls = st.builds(
    lambda name, arguments: f"{name}({', '.join(arguments)})",
    st.sampled_from(["gaussian", "nig", "vg", "cgmy", "meixner", "logstable", "exp", "planck"]),
    st.lists(numerals | numerals.map("sigma=".__add__), max_size=4),
)


@pytest.mark.slow
@settings(max_examples=300)
@given(calls | soup | st.text())
def test_any_text_gives_a_process_or_filter_or_a_value_error(text):
    with contextlib.suppress(ValueError):
        assert isinstance(parse_process(text), LevyProcess)
    with contextlib.suppress(ValueError):
        assert isinstance(parse_filter(text), Exponential | Planck | None)


def axis(values):
    return st.lists(values, min_size=1, max_size=3, unique=True)


positive = st.floats(1e-3, 0.5)
names = st.text(st.characters(categories=["L", "N", "P", "S"], max_codepoint=0x2FF), min_size=1)
studies = st.builds(
    Study,
    name=names,
    market=st.builds(Market, positive, st.floats(-0.1, 0.1)),
    option=st.builds(BarrierOption, st.just("put"), positive, positive, st.integers(1, 500)),
    processes=st.dictionaries(
        names,
        st.builds(Gaussian, positive)
        | st.builds(NIG, st.floats(8, 25), st.floats(-6, 0), positive)
        | st.builds(VG, positive, positive, positive),
        min_size=1,
        max_size=3,
    ),
    method=axis(st.sampled_from(["FL", "FGM"])),
    filter=axis(
        st.none()
        | st.builds(Planck, positive)
        | st.builds(Exponential, st.sampled_from([2, 12, 100]))
    ),
    M=axis(st.integers(1, 2**21).map(lambda half: 2 * half)),
    tol=axis(st.floats(1e-300, 1e-3)),
    x_max=st.none() | positive | axis(positive),
    damping=st.none() | st.floats(-1, 0) | axis(st.floats(-1, 0)),
    vary=st.fixed_dictionaries(
        {},
        optional={
            "lower": axis(st.just(0.0) | positive),
            "upper": axis(st.just(math.inf) | st.floats(1, 9)),
            "knock": axis(st.sampled_from(["in", "out"])),
            "rate": axis(st.floats(-1, 1)),
        },
    ),
    timeout=positive,
)


@pytest.mark.slow
@settings(max_examples=15)
@given(studies)
def test_a_study_survives_a_stores_attributes(tmp_path_factory, study):
    path = tmp_path_factory.mktemp("stores") / "study.zarr"
    with open_writer(path, study):
        stored = json.loads(xr.open_zarr(path).attrs["study"], parse_constant=pytest.fail)
    back = Study.from_dict(stored)
    for part in ("axes", "scalars", "processes", "filters"):
        assert list(getattr(back, part).items()) == list(getattr(study, part).items())
    assert (back.name, back.timeout) == (study.name, study.timeout)
    assert differences(stored, study.to_dict()) == []


@pytest.mark.slow
@settings(max_examples=30)
@given(studies)
def test_every_cell_of_an_accepted_study_is_valid_and_its_own(study):
    cells = itertools.product(*study.axes.values())
    points = [dict(zip(study.axes, cell, strict=True)) for cell in cells]
    made = {(p["process"], p["tol"], study.contract(p), study.scheme(p)) for p in points}
    assert len(made) == study.size
