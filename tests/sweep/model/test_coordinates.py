import pytest
import xarray as xr

from pricers import BarrierOption, Gaussian, LookbackOption, Market
from pricers.contracts import PAYOFFS
from sweep import Study
from sweep.model.coordinates import having, owners, size
from sweep.study.coordinates import coordinates


def dataset_of(study):
    return xr.Dataset(coords={name: tuple(each) for name, each in coordinates(study).items()})


def test_a_datasets_size_is_that_of_each_shocked_option():
    options = [BarrierOption(payoff, 90, 1, 4) for payoff in PAYOFFS]
    options.append(LookbackOption("put", None, 1, 4))
    cases = {str(n): (each, Market(100 + n, 0), Gaussian(0.2)) for n, each in enumerate(options)}
    study = Study(cases=cases, shocks={"spot": [-0.1, 0.2]})
    sizes = size(dataset_of(study))
    for label in cases:
        for shock in study.shocks["spot"]:
            point = {"process": label, "spot_shock": shock}
            option, market = study.contract(point)
            assert sizes.sel(point) == option.size(market)


@pytest.mark.slow
def test_coordinates_that_lost_their_attributes_keep_their_roles():
    option = BarrierOption("call", 1, 1, 4)
    ds = dataset_of(Study(option=option, market=Market(1, 0), processes=Gaussian(0.2), M=64))
    for role in ("process", "parameter", "contract", "method", "setting", "filter", "alias"):
        assert sorted(having(ds.drop_attrs(), role)) == sorted(having(ds, role)) != []


def test_a_second_version_of_a_method_is_one_owner():
    assert owners({"methods": "FL Mine Mine (2)"}) == ["FL", "Mine", "Mine (2)"]
