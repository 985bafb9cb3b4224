"""Kill writers, workers, pricing processes and schedulers at seeded moments, and check the store.

python -m benchmarks.kills [KILLS [RECORD]]

A round takes one study to its end, in a folder or on S3, from nothing or from a store of an older
format. The study is a grid, or a desk's book with shocks and references alone. Each finished round
is a line of the file RECORD, so the same command resumes.
"""

import itertools
import json
import multiprocessing
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray

import sweep
from benchmarks import audit, probe, s3, tables, victims
from pricers import price
from sweep.store.metadata import FORMAT_VERSION
from sweep.study import load

_TESTS = Path(__file__).parents[1] / "tests" / "sweep" / "store"
OLDER = (_TESTS / "format_1", _TESTS / "format_2")
STUDIES = ("book", *(old.name for old in OLDER), "grid")
VICTIMS = (
    "writer, creating",
    "writer, migrating",
    "writer, in a write",
    "writer, at any time",
    "worker",
    "pricing process",
    "scheduler",
)
_TIMED = dict(zip(VICTIMS[3:], (2, 4, 4, 1), strict=True))
_STORED = ("price", "cpu_time", "iterations", "x_max_used", "damping_used", "status")
_PATIENCE_SECONDS = 600
# A round spends most of its time waiting.
_ROUNDS_AT_ONCE = 4


class Round:
    """One study, killed over and over and then finished. Every check is an assertion."""

    def __init__(self, seed: int, store: victims.Folder, folder: Path, strikes: int = 40) -> None:
        self.kills: Counter[str] = Counter()
        self._chance = random.Random(seed)
        self._store, self._folder, self._strikes = store, folder, strikes
        self._log = folder / "prices.log"
        self._before: xarray.Dataset | None = None
        self._references: Any = None
        self._cluster = victims.Cluster(folder)

    def close(self) -> None:
        self._cluster.close()

    def fresh(self, most: int) -> None:
        """Make about `most` kills in a new study, or fewer if it gets finished first."""
        study = probe.probe_study(self._log, self._strikes, 0.02)
        expected = audit.probe_loop(self._strikes)
        while self.kills.total() < most:
            exists = self._before is not None
            if self._chance.random() < 0.75 if exists else self.kills.total() > most // 16:
                finished = self._kill_running(study)
            else:
                finished = self._kill_writing(study, self._chance.randint(1, 60 if exists else 150))
                self.kills[
                    VICTIMS[2] if exists or self._store.look() else VICTIMS[0]
                ] += not finished
            if (found := self._check()) is not None:
                audit.check_partial(found, expected)
            if finished:
                break
        audit.check_complete(self._finish(probe.probe_study("", self._strikes)), expected)

    def book(self, most: int) -> None:
        """Kill the writer of a desk's book at up to `most` of its writes."""
        study = load("desk")
        for _ in range(most // 4):
            self.kills[VICTIMS[0]] += not self._kill_writing(study, self._chance.randint(1, 100))
            assert self._check() is None
        # The whole run stores only a few times, which kills among all its writes would miss.
        _ended(victims.fork(victims.create, study, self._store.url), 0)
        while self.kills.total() < most:
            finished = self._kill_writing(study, self._chance.randint(1, 14))
            self.kills[VICTIMS[2]] += not finished
            self._check()
            if finished:
                break
        found = self._finish(study)
        assert self._references.all()
        value, error = _references_of_the_desk()
        assert (
            abs(found["reference"].values - value) <= found["reference_error"].values + error
        ).all()

    def migration(self, most: int, old: Path = OLDER[0]) -> None:
        """Kill a run as it migrates a store of an older format, up to `most` times."""
        study = sweep.Study.from_toml(old / "study.toml")
        self._store.fill_from(old / "store")
        self._check()
        for _ in range(most):
            finished = self._kill_writing(study, self._chance.randint(1, 130))
            migrated = self._check().attrs["format_version"] == FORMAT_VERSION
            self.kills[VICTIMS[2] if migrated else VICTIMS[1]] += not finished
            if migrated:
                break
        found = self._finish(study)
        assert found.attrs["format_version"] == FORMAT_VERSION
        np.testing.assert_allclose(found["price"], _prices_of(old), rtol=0, atol=1e-9)
        np.testing.assert_array_equal(found["error"], abs(found["price"] - found["reference"]))

    def _writer(self, study: sweep.Study, last_write: int | None = None) -> Any:
        return victims.fork(
            victims.write, study, self._store.url, self._cluster.address, last_write
        )

    def _kill_writing(self, study: sweep.Study, last_write: int) -> bool:
        """Kill a writer at one of its writes. Returns whether it finished first."""
        writer = self._writer(study, last_write)
        if proxy := self._store.proxy:
            # A file in a folder counts twice, as it is opened and then renamed.
            puts, fate = itertools.count(2, 2), self._chance.choice(["cut before", "cut after"])

            def fault(method: str, path: str) -> str | None:
                if method != "PUT" or "writer." in path or next(puts) < last_write:
                    return None
                writer.kill()
                return fate

            proxy.fault = fault
        finished = _ended(writer, 0, -9) == 0
        if proxy:
            proxy.fault = lambda *_: None
        return finished

    def _kill_running(self, study: sweep.Study) -> bool:
        """Kill parts of a run until its writer ends. Returns whether it finished."""
        writer, cluster, chance = self._writer(study), self._cluster, self._chance
        while True:
            [victim] = chance.choices(list(_TIMED), list(_TIMED.values()))
            which = chance.randrange(2)
            # Most kills wait for prices, so that on a slow machine they do not all hit a start.
            if chance.random() < 0.85:
                self._log.unlink(missing_ok=True)
                audit.wait_for(lambda: self._log.exists() or writer.exitcode is not None, 600)
            writer.join(chance.uniform(0, 1))
            if writer.exitcode is not None:
                return _ended(writer, 0) == 0
            if victim == "worker":
                cluster.kill_worker(which)
            elif victim == "pricing process" and not cluster.kill_pricing_process(which):
                continue
            elif victim == "scheduler":
                if not victims.is_at_work(cluster.address):
                    continue
                victims.end(cluster.scheduler)
                status = _ended(writer, 0, victims.LOST_SCHEDULER)
                cluster.close()
                self._cluster = victims.Cluster(self._folder)
            elif victim == "writer, at any time":
                writer.kill()
                status = _ended(writer, 0, -9)
            self.kills[victim] += 1
            if victim in ("scheduler", "writer, at any time"):
                return status == 0

    def _check(self) -> Any:
        """The store as plain xarray reads it, which must hold all that it did, bit for bit."""
        before, folder = self._before, self._store.look()
        if folder is None:
            assert before is None
            return None
        found = self._before = audit.snapshot(folder)
        sweep.open(folder, verify=True)
        if before is not None:
            kept = {"reference": self._references}
            if "status" in before:
                kept |= dict.fromkeys(_STORED, before["status"].isin([1, 2]).values)
            for name, where in kept.items():
                np.testing.assert_array_equal(found[name].values[where], before[name].values[where])
        log = xarray.open_zarr(folder, group="log", chunks=None)
        self._references = log["reference_status"].isin([1, 2]).values
        return found

    def _finish(self, study: sweep.Study) -> Any:
        _ended(self._writer(study), 0)
        return self._check()


def _ended(writer: Any, *allowed: int) -> int:
    writer.join(_PATIENCE_SECONDS)
    status = writer.exitcode
    victims.end(writer)
    assert status in allowed, f"the writer ended with {status}"
    return int(status)


def _points(study: sweep.Study) -> Iterator[dict[str, Any]]:
    for values in itertools.product(*study.axes.values()):
        yield dict(zip(study.axes, values, strict=True))


@cache
def _prices_of(old: Path) -> Any:
    """A plain loop over an older store's study. A cell that its method refuses is NaN."""
    study, found, cached = sweep.Study.from_toml(old / "study.toml"), [], cache(price)
    for point in _points(study):
        try:
            found.append(
                cached(*study.contract(point), study.process(point), study.scheme(point)).value
            )
        except ValueError:
            found.append(np.nan)
    return np.reshape(found, [len(values) for values in study.axes.values()])


@cache
def _references_of_the_desk() -> Any:
    """The value and the estimate of each trade under each shock, by a plain loop."""
    study, found = load("desk"), []
    for point in _points(study):
        option, market = study.contract(point)
        result = price(option, market, study.process(point), accuracy=1e-9 * option.size(market))
        found.append((result.value, result.error))
    return np.transpose(found).reshape(2, *map(len, study.axes.values()))


@contextmanager
def playing(seed: int, proxy: s3.Proxy | None, strikes: int = 40) -> Iterator[Round]:
    """A round in a folder, or on the server behind `proxy`."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        store = victims.Bucket(Path(name), proxy) if proxy else victims.Folder(Path(name))
        played = Round(seed, store, Path(name), strikes)
        stack.callback(played.close)
        yield played
        store.remove()


def play(seed: int, endpoint: str) -> dict[str, Any]:
    """The round with this seed. Seeds take the kinds of store and of study in turn."""
    with s3.Proxy(endpoint) as proxy, s3.pointed_at(proxy.endpoint):
        # A killed writer resets its connections, which is no news.
        proxy.handle_error = lambda *_: None
        with playing(seed, proxy if seed % 2 else None) as played:
            if (study := STUDIES[seed // 2 % len(STUDIES)]) == "grid":
                played.fresh(50)
            elif study == "book":
                played.book(12)
            else:
                played.migration(8, _TESTS / study)
    return {
        "seed": seed,
        "study": study,
        "store": "S3" if seed % 2 else "folder",
        "kills": played.kills,
    }


def main(kills: int, record: Path) -> None:
    record.parent.mkdir(parents=True, exist_ok=True)
    record.touch()
    rounds = [json.loads(line) for line in record.read_text().splitlines()]
    seeds = itertools.filterfalse({each["seed"] for each in rounds}.__contains__, itertools.count())
    players = ProcessPoolExecutor(_ROUNDS_AT_ONCE, multiprocessing.get_context("spawn"))
    with s3.server() as endpoint, players:
        running: set[Future[dict[str, Any]]] = set()
        while (more := sum(sum(each["kills"].values()) for each in rounds) < kills) or running:
            while more and len(running) < _ROUNDS_AT_ONCE:
                running.add(players.submit(play, next(seeds), endpoint))
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                rounds.append(future.result())
                with record.open("a") as file:
                    print(json.dumps(rounds[-1]), file=file)
    tables.heading("Killed", "In a folder", "On S3")
    for victim in VICTIMS:
        counts = [
            sum(each["kills"].get(victim, 0) for each in rounds if each["store"] == store)
            for store in ("folder", "S3")
        ]
        tables.row(victim, *counts)
    print()
    for study in STUDIES:
        own = [each for each in rounds if each["study"] == study]
        print(f"{study}: {sum(sum(each['kills'].values()) for each in own)} kills")
    print(f"\n{len(rounds)} studies finished. No stored cell was lost, changed or wrong.")


if __name__ == "__main__":
    count, file = [*sys.argv[1:], *["1000", "build/kills.jsonl"][len(sys.argv) - 1 :]]
    main(int(count), Path(file))
