import pytest

from pricers.fourier.transforms.backend import backend as chosen_backend
from pricers.galerkin.assembly import loops


@pytest.fixture
def use_backend(monkeypatch):
    """Switch between the inner loops of the `fast` extra and those that work without it."""

    def use(name):
        if name == "compiled":
            pytest.importorskip("numba")
        monkeypatch.setenv("LEVY_SWEEP_FAST", "1" if name == "compiled" else "0")
        chosen_backend.cache_clear()
        loops.cache_clear()
        assert chosen_backend().__name__.endswith(name)

    yield use
    chosen_backend.cache_clear()
    loops.cache_clear()


@pytest.fixture(params=["compiled", "plain"])
def each_backend(request, use_backend):
    use_backend(request.param)
