import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricers import Gaussian
from support.sweeps import made_up, small_study
from sweep.outcomes import Columns, Outcome, Status
from sweep.plan import Backlog, Cells, Queue, References

STUDY = small_study(N=[4, 52], M=range(32, 232, 2))


def backlog():
    works = Cells(STUDY), References(STUDY)
    return Backlog(*(Queue(work, np.ones(work.grid.shape, bool)) for work in works))


@settings(max_examples=60)
@given(
    st.dictionaries(st.integers(0, 199), st.sampled_from(["crash", "hang", "kill"]), max_size=5),
    st.randoms(use_true_random=True),
)
@pytest.mark.slow
def test_every_cell_ends_once_and_only_the_guilty_are_blamed(guilty, chance):
    """One worker holds four batches, and its death is blamed on all of them, as Dask does."""
    work, held, final = backlog(), [], {}

    def end(batch, outcomes):
        for position, status in zip(batch.index.tolist(), outcomes["status"], strict=False):
            assert (batch.queue.work.grid.size, position) not in final
            final[batch.queue.work.grid.size, position] = status

    while True:
        while len(held) < 4 and (batch := work.next(1, len(held))):
            held.append(batch)
        if not held:
            break
        batch = held.pop(chance.randrange(len(held)))
        is_cells = isinstance(batch.queue.work, Cells)
        faults = [guilty.get(position) if is_cells else None for position in batch.index.tolist()]
        faults = faults[: chance.randint(1, len(faults))]
        fault = next(filter(None, faults), None)
        if fault == "kill":
            for lost in [batch, *held]:
                end(lost, work.lose(lost))
            held.clear()
            continue
        culprit = fault and Outcome(Status.FAILED if fault == "crash" else Status.TIMED_OUT)
        done = faults.index(fault) if fault else len(faults)
        end(batch, work.settle(batch, taking(1.0, done), culprit))

    status = {None: 1, "crash": 3, "kill": 3, "hang": 4}
    cells = {(200, position): status[guilty.get(position)] for position in range(200)}
    assert final == cells | {(2, 0): 1, (2, 1): 1}
    assert work.seconds_left < 1e-6


def test_one_crash_is_not_enough_to_fail_a_cell():
    work = backlog()
    nothing, crash = taking(1.0, 0), Outcome(Status.FAILED)
    assert len(work.settle(work.next(1, 0), nothing, crash)) == 0
    alone = work.next(1, 0)
    assert alone.index.tolist() == [0]
    assert work.settle(alone, taking(1.0, 1), None)["status"].tolist() == [1]


@pytest.mark.slow
def test_batches_follow_measured_costs():
    cells = Cells(small_study(M=64, vary={"strike": np.linspace(0.9, 1.1, 5000).tolist()}))
    queue = Queue(cells, np.ones(cells.grid.shape, bool))
    first = queue.take(0.1)
    queue.learn(first, np.full(len(first), 0.01))
    assert len(first) > 100
    assert len(queue.take(0.105)) == 10
    assert len(queue.take(0.001)) == 1
    assert abs(queue.seconds_unsent / (0.01 * queue.unsent) - 1) < 0.01


@pytest.mark.parametrize(("threads", "cells"), [(2, 100), (50, 100), (300, 600), (5000, 1000)])
def test_batches_grow_with_the_cluster_up_to_ten_seconds(threads, cells):
    work, sizes = long_backlog(), []
    for _ in range(2):
        batch = work.next(threads, 0)
        sizes.append(len(batch.index))
        work.settle(batch, taking(0.01, len(batch.index)), None)
    assert sizes[0] == 256
    assert sizes[1] == pytest.approx(cells, rel=0.02)


def test_the_rest_of_a_batch_that_ran_long_is_cut_to_size_and_goes_first():
    work = long_backlog()
    work.settle(work.next(1, 0), taking(0.099, 15), None)
    assert work.next(1, 0).index.tolist() == list(range(15, 25))


@pytest.mark.slow
def test_the_rest_of_a_batch_that_the_model_cannot_explain_is_shared_out():
    work = long_backlog()
    for _ in range(20):
        batch = work.next(1, 0)
        work.settle(batch, taking(0.001, len(batch.index)), None)
    slow = work.next(1, 0)
    work.settle(slow, taking(1.0, 2), None)
    halves = [work.next(1, 0).index, work.next(1, 0).index]
    assert np.concatenate(halves).tolist() == slow.index[2:].tolist()
    assert abs(len(halves[0]) - len(halves[1])) <= 1


def long_backlog():
    """A million cells of one cost, and no references."""
    sigmas = np.linspace(0.1, 0.4, 1000).tolist()
    study = small_study(list(map(Gaussian, sigmas)), M=64, vary={"spot": [0.8 + s for s in sigmas]})
    cells, references = Cells(study), References(study)
    wanted = np.ones(cells.grid.shape, bool), np.zeros(references.grid.shape, bool)
    return Backlog(*map(Queue, (cells, references), wanted))


def taking(seconds, count):
    outcomes = made_up(np.zeros(count))
    outcomes["wall_time"] = seconds
    return Columns.of(outcomes)
