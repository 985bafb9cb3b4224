"""Kill a whole `sweep run` with its own cluster, to see what is lost and what is left running.

python -m benchmarks.local_kills [KILLS]
"""

import random
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from benchmarks import audit, probe


@dataclass
class Trial:
    """One study, run and killed over and over. Every check is an assertion."""

    folder: Path
    strikes: int = 60
    pause: float = 0.01
    lost_seconds: list[float] = field(default_factory=list)
    lingered_seconds: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.store, self._log = self.folder / "probe.zarr", self.folder / "log"
        self._expected = audit.probe_loop(self.strikes)

    def kill_creating(self, delay: float) -> None:
        """Kill a run `delay` seconds after it starts to build the store."""
        left = set(self.folder.glob(".*"))
        run = self._start()

        def building() -> bool:
            return bool(set(self.folder.glob(".*")) - left) or self.store.exists()

        audit.wait_for(building, pause=0.001)
        self._kill(run, delay)

    def kill_pricing(self, delay: float) -> None:
        """Kill a run `delay` seconds after its first price."""
        run = self._start()
        audit.wait_for(lambda: self._log.exists() or run.poll() is not None)
        self._kill(run, delay)

    def kill_starting(self, delay: float) -> None:
        """Kill a run `delay` seconds after the command is given."""
        self._kill(self._start(), delay)

    def finish(self) -> None:
        """Resume to the end, and compare with an undisturbed loop."""
        assert self._start().wait() == 0
        self._check_nothing_repeated()
        audit.check_complete(audit.snapshot(self.store), self._expected)
        assert not [*self.folder.rglob("*.partial"), *self.folder.glob(".*")]

    def _start(self) -> subprocess.Popen[bytes]:
        self._before = audit.snapshot(self.store) if self.store.exists() else None
        self._log.unlink(missing_ok=True)
        command = probe.command(self._log, self.strikes, self.pause, self.store)
        root = Path(__file__).parent.parent
        return subprocess.Popen(
            command, cwd=root, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    def _kill(self, run: subprocess.Popen[bytes], delay: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            assert run.wait(delay) == 0
            return
        family = psutil.Process(run.pid).children(recursive=True)
        killed = time.time()
        run.kill()
        run.wait()
        audit.wait_for(lambda: not audit.living(family), seconds=15, pause=0.01)
        self.lingered_seconds.append(time.time() - killed)
        self._check_nothing_repeated()
        calls, lost = probe.calls(self._log), [0.0]
        if calls or self.store.exists():
            found = audit.snapshot(self.store)
            audit.check_partial(found, self._expected)
            kept = audit.stored(found, calls)
            lost += [killed - call.time for call, k in zip(calls, kept, strict=True) if not k]
        self.lost_seconds.append(max(lost))

    def _check_nothing_repeated(self) -> None:
        if self._before is not None:
            # A reference that is stored but for its status is not yet vouched for.
            cells = [call for call in probe.calls(self._log) if call.M is not None]
            assert not any(audit.stored(self._before, cells))


def main(kills: int) -> None:
    chance = random.Random(0)
    creating = studies = 0
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(Path(folder))
        while len(trial.lost_seconds) < kills:
            if not trial.store.exists():
                trial.kill_creating(chance.uniform(0, 0.3))
                creating += not trial.store.exists()
            elif chance.random() < 0.25:
                trial.kill_starting(chance.uniform(0, 4))
            else:
                trial.kill_pricing(chance.uniform(0, 7))
            done = trial.store.exists() and (audit.snapshot(trial.store)["status"] == 1).mean()
            if done > 0.8 or len(trial.lost_seconds) == kills:
                trial.finish()
                shutil.rmtree(trial.store)
                studies += 1
    print(f"{kills} kills, {creating} of them while the store was being created")
    print(f"{studies} studies finished, each equal to a plain loop; no stored cell computed again")
    print(f"Oldest finished price lost to a kill: {max(trial.lost_seconds):.1f} s")
    print(f"Longest that a worker outlived its run: {max(trial.lingered_seconds):.1f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
