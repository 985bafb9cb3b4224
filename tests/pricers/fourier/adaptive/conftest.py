import pytest

from pricers.fourier.adaptive import Budget, fourier

SECONDS = 4.0


@pytest.fixture
def fourier_only(monkeypatch):
    """Make `accuracy=` use the Fourier engine, where it might choose the other."""

    def alone(asked, accuracy, effort):
        return fourier(asked, accuracy, Budget(SECONDS * effort, effort))

    monkeypatch.setattr("pricers.pricing.to_accuracy", alone)


@pytest.fixture(params=["chosen", "fourier"])
def each_route(request):
    if request.param == "fourier":
        request.getfixturevalue("fourier_only")
