"""Side-by-side CPU times on one thread."""

import time
from collections.abc import Callable


def side_by_side(*jobs: Callable[[], object], seconds: float = 1.0) -> list[float]:
    """Each job's least CPU time. The jobs take turns, so that a slow spell falls on all of them."""
    best = [float("inf")] * len(jobs)
    start, rounds = time.thread_time(), 0
    while rounds < 3 or time.thread_time() - start < seconds:
        rounds += 1
        for index, job in enumerate(jobs):
            for _ in range(2):  # The first call warms the caches that the other jobs cooled.
                before = time.thread_time()
                job()
                best[index] = min(best[index], time.thread_time() - before)
    return best
