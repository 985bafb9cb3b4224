import time
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pytest

from pricers import BarrierOption, Gaussian, Market, Method
from support.own_methods import Tell
from support.sweeps import contents, small_study
from sweep import Study, dry_run
from sweep.outcomes import Status
from sweep.plan import Cells
from sweep.runner import Run

pytestmark = pytest.mark.slow


def forecast(study, folder):
    return dry_run.forecast(study, folder / "new.zarr", reuse=None, retry_failed=False)


@pytest.mark.parametrize("where", ["warm_up", "price"])
def test_work_that_is_done_once_is_not_counted_for_every_price(tmp_path, monkeypatch, where):
    done = tmp_path / "compiled"

    def compile_once(caller):
        if caller == where and not done.exists():
            end = time.process_time() + (0.6 if caller == "warm_up" else 0.05)
            while time.process_time() < end:
                pass
            done.touch()

    @dataclass(frozen=True)
    class Compiled(Method):
        M: int

        def warm_up(self, option):
            compile_once("warm_up")

        def price(self, option, market, process):
            compile_once("price")
            return 0.25

    # Less than the warm-up takes, and room for just one sample.
    monkeypatch.setattr(dry_run, "_SAMPLING_SECONDS", 0.5)
    sample = dry_run._sample
    monkeypatch.setattr(dry_run, "_sample", lambda *arguments: sample(*arguments)[:1])
    found = forecast(small_study(method=Compiled, M=range(32, 2032, 2)), tmp_path)
    assert done.exists()
    assert 0 < found.price_seconds / found.prices < 0.02


def test_the_size_of_a_books_store_counts_its_terms(tmp_path, swept):
    chance = np.random.default_rng(0)
    cases = {
        f"trade {n}": (
            BarrierOption("call", 1, 1, [*np.sort(chance.random(400)), 1]),
            Market(1, 0.05),
            Gaussian(0.2),
        )
        for n in range(30)
    }
    study = Study(cases=cases, method=Tell, M=32, reference_accuracy=1e-4)
    size = sum(map(len, contents(swept(study)).values()))
    assert 0.8 < forecast(study, tmp_path).store_bytes / size < 1.25
    assert not list(tmp_path.iterdir())


def test_cells_are_priced_again_in_the_order_asked_here_or_on_workers(client):
    cells, index = Cells(small_study(method=Tell, M=[8, 32, 64, 128])), np.array([3, 0, 1, 3])
    with Run(nullcontext(client), progress=False) as running:
        for reprice in (running.reprice, dry_run.reprice):
            found = reprice(cells, index)
            assert found["status"].tolist() == [1, Status.NOT_SUPPORTED, 1, 1]
            expected = [4128.10001, np.nan, 4032.10001, 4128.10001]
            assert found["price"] == pytest.approx(expected, abs=1e-9, nan_ok=True)
