"""Side-by-side CPU times on one thread."""

import time
from collections.abc import Callable

import numpy as np

_TURN_SECONDS = 0.01


def side_by_side(*jobs: Callable[[], object], seconds: float = 2.5) -> list[float]:
    """Each job's typical CPU time a call.

    A shared machine's speed drifts. So the jobs take short turns, each is measured against the
    others in its own round, and the median over the rounds is kept.
    """
    start, rounds = time.thread_time(), []
    while len(rounds) < 7 or time.thread_time() - start < seconds:
        rounds.append([_turn(job) for job in jobs])
    logs = np.log(rounds)
    pace = logs.mean(axis=1, keepdims=True)
    return np.exp(np.median(logs - pace, axis=0) + np.median(pace)).tolist()


def _turn(job: Callable[[], object]) -> float:
    job()  # Warms the caches that the other jobs cooled.
    start, calls = time.thread_time(), 0
    while (spent := time.thread_time() - start) < _TURN_SECONDS:
        job()
        calls += 1
    return spent / calls
