"""How many requests a store of a million cells costs on S3, counted by a proxy before moto.

python -m benchmarks.s3_requests

The results are made up, and go straight to the writer in the order of a run.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import sweep
from benchmarks import made_up, s3
from sweep.outcomes import OUTPUTS, Outcomes, Status, blank
from sweep.plan import Cells, References
from sweep.store import census
from sweep.store.writer import open_writer

CELLS = 1_000_000


def _outcomes(count: int) -> Outcomes:
    outcomes, chance = blank(count), np.random.default_rng(0)
    outcomes["status"] = Status.OK
    for field in {output.field for output in OUTPUTS if not output.text}:
        outcomes[field] = chance.random(count)
    return outcomes


def _run(url: str, study: sweep.Study, flushes: int) -> None:
    """As in a run, references come a little ahead of their cells."""
    with open_writer(url, study) as writer:
        writer.recover()
        works = References(study), Cells(study)
        for parts in zip(
            *(np.array_split(range(w.grid.size), flushes) for w in works), strict=True
        ):
            for work, index in zip(works, parts, strict=True):
                writer.add(work, index, _outcomes(len(index)))
            writer.flush()
        writer.sign()
        writer.flush()


@contextmanager
def _counted(proxy: s3.Proxy, what: str) -> Iterator[None]:
    proxy.requests.clear()
    start = time.perf_counter()
    yield
    counts = ", ".join(f"{count:,} {method}" for method, count in sorted(proxy.requests.items()))
    print(f"{what}: {proxy.requests.total():,} ({counts}) in {time.perf_counter() - start:.0f} s")


def main() -> None:
    study = made_up.study(CELLS)
    with s3.server() as endpoint, s3.Proxy(endpoint) as proxy, s3.pointed_at(proxy.endpoint):
        for flushes in (6, 60):
            url = f"s3://{s3.BUCKET}/{flushes}.zarr"
            with _counted(proxy, f"A run of {flushes} flushes"):
                _run(url, study, flushes)
        with _counted(proxy, "Resuming"), open_writer(url, study) as writer:
            writer.recover()
        with _counted(proxy, "sweep status"):
            assert census(url).cells["ok"] == CELLS
        with _counted(proxy, "sweep.open, and reading one variable"):
            assert sweep.open(url, chunked=False)["error"].count() == CELLS


if __name__ == "__main__":
    main()
