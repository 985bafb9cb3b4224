import pytest

from pricers import jit
from pricers.fourier.transforms.backend import backend as chosen_backend


@pytest.fixture
def use_backend(monkeypatch):
    """Switch between the inner loops of the `fast` extra and those that work without it."""

    def use(name):
        if name == "compiled":
            pytest.importorskip("numba")
        monkeypatch.setenv("LEVY_SWEEP_FAST", "1" if name == "compiled" else "0")
        jit.choose_again()
        assert chosen_backend().__name__.endswith(name)

    yield use
    jit.choose_again()


@pytest.fixture(params=["compiled", "plain"])
def each_backend(request, use_backend):
    use_backend(request.param)
