"""What a run would have to do, and roughly what it would cost. It leaves nothing on disk."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pricers import FL, BarrierOption, Galerkin, Gaussian, Market
from sweep.execution import worker
from sweep.execution.messages import pack
from sweep.jobs import Job
from sweep.outcomes import Index, Outcome, Outcomes, Status, blank
from sweep.plan import Cells, Queue, Remainder, Work
from sweep.plan.positions import windows
from sweep.store import Reuse, StorePath, open_donors, open_writer, statuses
from sweep.study import Study

_SAMPLING_SECONDS = 3.0
_SAMPLE = 200
# A price that is expected to take longer is not worth the wait.
_LONGEST_SAMPLE_SECONDS = 0.5

# A price that takes longer may have loaded or compiled something, so it is timed again.
_SUSPECT_SECONDS = 0.02

# Measured on finished stores, after compression.
_BYTES_PER_CELL = 24
_BYTES_PER_CELL_OF_GREEKS = 20
_BYTES_PER_REFERENCE = 16

# What a reference may call on: the loops of the two engines.
_CASE = BarrierOption("call", 1, 1, 4, lower=0.8, upper=1.2), Market(1, 0), Gaussian(0.2)
_ENGINES = (Job(*_CASE, FL(64)), Job(*_CASE, Galerkin(64)))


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
    study, *stored = statuses(store, study, reprice)
    donors = open_donors(reuse, store, study)
    remainder = Remainder(study, *stored, retry=retry_failed)
    unsupported = sum(len(index) for _, index, _ in remainder.refusals())
    passed_over = []
    for donor in donors:
        passed_over += donor.vouch(remainder, reprice)
        for _ in remainder.reuse(donor.find):
            pass
    cells, references = remainder.queue(remainder.cells), remainder.queue(remainder.references)
    for queue in (cells, references):
        _calibrate(queue, _sample(remainder, queue))
    return Forecast(
        cells_at_hand=remainder.done(remainder.cells) - unsupported,
        refused=(*remainder.refused, *passed_over),
        prices=cells.total,
        references=references.total,
        price_seconds=cells.seconds_unsent,
        reference_seconds=references.seconds_unsent,
        store_bytes=_empty_store_bytes(study)
        + (_BYTES_PER_CELL + study.greeks * _BYTES_PER_CELL_OF_GREEKS) * study.size
        + _BYTES_PER_REFERENCE * (1 + 2 * study.greeks) * remainder.references.grid.size,
    )


def reprice(work: Work, index: Index) -> Outcomes:
    """Price these positions on this machine, in that order."""
    found = blank(len(index))
    for row, job in enumerate(work.jobs(index)):
        found[row] = _outcome(job, work.repeats, work.timeout)
    return found


def _empty_store_bytes(study: Study) -> int:
    """The size of the study's record and coordinates, which are most of a book's store."""
    with TemporaryDirectory() as folder:
        with open_writer(Path(folder, "empty.zarr"), study):
            pass
        return sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())


def _sample(remainder: Remainder, queue: Queue) -> Index:
    """Random wanted prices, in an order that visits every cost group before repeating one."""
    work, random = queue.work, np.random.default_rng(0)
    if not queue.total:
        return np.empty(0, np.int64)
    share = min(1.0, _SAMPLE / queue.total)
    wanted = windows(work.distinct(remainder.wanted(work)))
    index = random.permutation(np.concatenate([w[random.random(len(w)) < share] for w in wanted]))
    if isinstance(work, Cells):
        index = index[work.guess(index) < _LONGEST_SAMPLE_SECONDS * work.repeats]
    groups = work.group(index)
    visit = [np.count_nonzero(groups[:row] == group) for row, group in enumerate(groups)]
    return index[np.argsort(visit, kind="stable")]


def _calibrate(queue: Queue, sample: Index) -> None:
    """Teach the queue's cost model the times of as much of the sample as a few seconds allow."""
    work, spent = queue.work, 0.0
    for index in sample.reshape(-1, 1):
        [job] = work.jobs(index)
        # Compiling is done once, so it counts neither as the price's time nor against its limit.
        for each in [job] if isinstance(work, Cells) else _ENGINES:
            _outcome(each, 0, work.timeout)
        start = time.monotonic()
        seconds = _seconds(job, work)
        if seconds > _SUSPECT_SECONDS and seconds != math.inf:
            start = time.monotonic()
            seconds = min(seconds, _seconds(job, work))
        # A price that was stopped takes at least as long as it was given.
        seconds = min(work.timeout, _SAMPLING_SECONDS) if seconds == math.inf else seconds
        queue.learn(index, np.array([seconds]))
        if (spent := spent + time.monotonic() - start) > _SAMPLING_SECONDS:
            break


def _seconds(job: Job, work: Work) -> float:
    """The CPU time that a run would spend on a job: infinite if it is stopped, NaN if it fails."""
    outcome = _outcome(job, 1, min(work.timeout, _SAMPLING_SECONDS))
    if outcome.status == Status.TIMED_OUT:
        return math.inf
    # A cell's Greeks come from a second call, which `cpu_time` leaves out.
    greeks = job.greeks and isinstance(work, Cells)
    seconds = work.repeats * outcome.cpu_time + greeks * (outcome.wall_time - outcome.cpu_time)
    return float(seconds / (len(job.ladder.spots) if job.ladder else 1))


def _outcome(job: Job, repeats: int, timeout: float) -> Outcome:
    report = worker.run(pack([job], repeats, timeout))
    return report.culprit or Outcome.of(report.outcomes.rows()[0].item())
