"""What a run would have to do, and roughly what it would cost. Nothing is written."""

import time
from dataclasses import dataclass

import numpy as np

from sweep.execution import task
from sweep.outcomes import Index
from sweep.plan import Cells, Queue
from sweep.plan.queue import windows
from sweep.plan.remainder import Remainder
from sweep.store import StorePath
from sweep.store.resuming import statuses
from sweep.store.reuse import Reuse, open_donors
from sweep.study import Study

_SAMPLING_SECONDS = 3.0
_SAMPLE = 200
# A price that is expected to take longer is not worth the wait.
_LONGEST_SAMPLE_SECONDS = 0.5

# Measured on finished stores, after compression.
_BYTES_PER_CELL = 24
_BYTES_PER_CELL_OF_GREEKS = 20
_BYTES_PER_REFERENCE = 16
_BYTES_PER_VALUE = 16
_BYTES_PER_PROCESS = 220
_BYTES_OF_METADATA = 80_000


@dataclass(frozen=True)
class Forecast:
    """Counts are exact. Times are scaled from a sample priced on this machine."""

    cells_at_hand: int
    refused: tuple[str, ...]
    prices: int
    references: int
    price_seconds: float
    reference_seconds: float
    store_bytes: int


def forecast(study: Study, store: StorePath, *, reuse: Reuse, retry_failed: bool) -> Forecast:
    """Look at a run with these arguments, refusing what it would refuse."""
    study, *stored = statuses(store, study)
    donors = open_donors(reuse, store, study)
    remainder = Remainder(study, *stored, retry=retry_failed)
    unsupported = sum(len(index) for _, index, _ in remainder.refusals())
    for donor in donors:
        for _ in remainder.reuse(donor.find):
            pass
    cells, references = remainder.queue(remainder.cells), remainder.queue(remainder.references)
    for queue in (cells, references):
        _calibrate(queue, _sample(remainder, queue))
    columns = len(study.case_keys) + len(study.columns)
    return Forecast(
        cells_at_hand=remainder.cells_done - unsupported,
        refused=tuple(remainder.refused),
        prices=cells.total,
        references=references.total,
        price_seconds=cells.seconds_unsent,
        reference_seconds=references.seconds_unsent,
        store_bytes=_BYTES_OF_METADATA
        + (_BYTES_PER_CELL + study.greeks * _BYTES_PER_CELL_OF_GREEKS) * study.size
        + _BYTES_PER_REFERENCE * (1 + 2 * study.greeks) * remainder.references.grid.size
        + (_BYTES_PER_PROCESS + _BYTES_PER_VALUE * columns) * len(study.processes),
    )


def _sample(remainder: Remainder, queue: Queue) -> Index:
    """Random wanted prices, in an order that visits every cost group before repeating one."""
    work, random = queue.work, np.random.default_rng(0)
    share = min(1.0, _SAMPLE / max(queue.total, 1))
    wanted = windows(work.distinct(remainder.wanted(work)))
    index = random.permutation(np.concatenate([w[random.random(len(w)) < share] for w in wanted]))
    if isinstance(work, Cells):
        index = index[work.guess(index) < _LONGEST_SAMPLE_SECONDS * work.repeats]
    groups = work.group(index)
    visit = [np.count_nonzero(groups[:row] == group) for row, group in enumerate(groups)]
    return index[np.argsort(visit, kind="stable")]


def _calibrate(queue: Queue, sample: Index) -> None:
    work = queue.work
    timeout = min(work.timeout, _SAMPLING_SECONDS)
    spent = 0.0
    for index in sample.reshape(-1, 1):
        start = time.monotonic()
        report = task.run(task.pack(work.jobs(index), 1, timeout))
        # A price that was stopped takes at least as long as it was given.
        seconds = report.outcomes["cpu_time"] if report.culprit is None else np.array([timeout])
        whole = work.repeats * seconds
        if work.study.greeks and report.culprit is None:
            whole += np.maximum(report.outcomes["wall_time"] - seconds, 0)
        queue.learn(index, whole)
        spent += min(time.monotonic() - start, float(np.nan_to_num(seconds[0])) + 0.1)
        if spent > _SAMPLING_SECONDS:
            break
