import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import psutil
import pytest

from benchmarks import probe
from pricers import FL
from support.faulty import BAD_M, Faulty
from support.published import MARKET, paper_option
from sweep.execution import messages, worker

pytestmark = pytest.mark.slow


def run(process, sizes, timeout=600):
    return worker.run(
        messages.pack([(paper_option(4), MARKET, process, FL(M)) for M in sizes], 1, timeout)
    )


def test_a_stuck_price_does_not_hold_back_the_finished_ones():
    report = run(Faulty(0.2, fault="stick in C"), [32, 34, BAD_M, 36])
    assert len(report.outcomes) == 2
    assert report.culprit.status == 4


def test_a_batch_that_was_underestimated_comes_back_in_part():
    report = run(probe.Probe(0.2, pause="0.4"), [32] * 100)
    assert 1 <= len(report.outcomes) <= 4


def test_cpu_time_counts_neither_waiting_nor_the_workers_other_threads():
    stop = threading.Event()

    def spin():
        while not stop.is_set():
            pass

    with ThreadPoolExecutor(1) as pool:
        pool.submit(spin)
        [outcome] = run(probe.Probe(0.2, pause="1"), [32]).outcomes.rows()
        stop.set()
    assert 0 < outcome["cpu_time"] < 0.1 < 1 <= outcome["wall_time"]


def test_each_thread_has_its_own_pricing_process_with_libraries_capped(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    together = threading.Barrier(2)

    def price(_):
        together.wait()
        run(probe.Probe(0.2, str(tmp_path / "log")), [32, 34])

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(price, range(2)))
        pids = {call.pid for call in probe.calls(tmp_path / "log")}
        assert len(pids - {os.getpid()}) == 2
        assert {psutil.Process(pid).environ()["NUMBA_NUM_THREADS"] for pid in pids} == {"1"}
    assert not any(map(psutil.pid_exists, pids))


def test_cpu_time_counts_the_work_of_the_price():
    @dataclass(frozen=True)
    class Busy(probe.Probe):
        def on_price(self, option, method):
            end = time.process_time() + 0.2
            while time.process_time() < end:
                pass

    assert run(Busy(0.2), [32]).outcomes["cpu_time"][0] >= 0.2
