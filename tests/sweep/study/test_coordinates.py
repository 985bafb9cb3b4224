import dataclasses

import numpy as np
import pytest

from pricers import Exponential, Filter
from support.own_methods import Tell
from support.sweeps import small_study
from sweep.store.schema import coordinates


def own_filter(name, field, value):
    namespace = {"name": name, "letter": "U", "__call__": lambda self, eta: 1 - eta**2}
    kind = dataclasses.make_dataclass(
        name.title(), [(field, int)], bases=(Filter,), namespace=namespace, frozen=True
    )
    return kind(value)


def test_a_setting_names_the_methods_that_have_it():
    study = small_study(method=["FL", "FGM", Tell], filter=[None, "exp(8)"], vary={"width": [1]})
    found = coordinates(study)
    owners = {key: found[key].attrs["methods"] for key in ("M", "tol", "filter", "width")}
    assert owners == {"M": "FL FGM Tell", "tol": "FGM", "filter": "FL FGM", "width": "Tell"}
    assert found["label"].values.tolist() == [["FL", "FL-E"], ["FGM", "FGM-E"], ["Tell", "Tell"]]
    assert found["pricer"].values.tolist() == ["FL", "FGM", "Tell"]
    assert {each.values.dtype.kind for each in found.values()} == set("Ufi")


@pytest.mark.parametrize(
    ("field", "keeps_its_name"),
    [("power", True), ("order", False), ("M", False), ("price", False), ("width", False)],
)
def test_a_filters_field_takes_no_name_that_is_in_use(field, keeps_its_name):
    others = {"method": ["FL", Tell], "vary": {"width": [1]}}
    found = coordinates(small_study(filter=[Exponential(8), own_filter("own", field, 3)], **others))
    np.testing.assert_array_equal(found[f"own_{field}"].values, [np.nan, 3])
    np.testing.assert_array_equal(found["order"].values, [8, np.nan])
    is_alias = field in found and found[field].attrs.get("alias_of") == f"own_{field}"
    assert is_alias == keeps_its_name


def test_a_field_of_two_filters_has_no_bare_name_and_none_hides_a_key():
    filters = [own_filter("a", "max", 1), own_filter("x", "max", 2)]
    found = coordinates(small_study(filter=filters, x_max=3))
    assert "max" not in found
    assert found["x_max"].values == 3
    np.testing.assert_array_equal(found["filter_x_max"].values, [np.nan, 2])
