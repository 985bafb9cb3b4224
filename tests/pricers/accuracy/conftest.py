import pytest

from pricers.accuracy.engine import fourier


@pytest.fixture
def fourier_only(monkeypatch):
    """Make `accuracy=` use the Fourier engine, where it might choose the other."""

    def alone(asked, accuracy, effort):
        case = asked.option, asked.market, asked.process
        return fourier(*case, accuracy, asked.spots, asked.strikes, asked.greeks)

    monkeypatch.setattr("pricers.pricing.to_accuracy", alone)


@pytest.fixture(params=["chosen", "fourier"])
def each_route(request):
    if request.param == "fourier":
        request.getfixturevalue("fourier_only")
