"""Following a cluster's workers: which there are, which are paused, and which are unfit.

A worker is unfit if it runs another Python, or other code of this package, than the caller.
"""

import asyncio
import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import dask
from dask.utils import parse_timedelta

import pricers
from sweep.errors import SweepError
from sweep.execution import guard
from sweep.execution.modules import PACKAGE

_POLL_SECONDS = 1.0
_CHECK_SECONDS = 20.0
# A worker often pauses only until its next garbage collection.
_POLLS_PAUSED = 3


class Roster:
    """Kept up to date by `follow` on the client's event loop, and read from any thread."""

    def __init__(self, client: Any, task: Any, note: Callable[[str], None]) -> None:
        self.checked = False
        self.deserted = False
        self.running: dict[str, int] = {}
        self.unfit: dict[str, str] = {}
        self.stranded: list[Any] = []
        """The keys of tasks that are held by workers which have stayed paused."""
        self._paused: dict[str, int] = {}
        self._client = client
        self._task = task
        self._note = note

    @property
    def fit(self) -> list[str]:
        """The addresses of the workers that can price now."""
        return [address for address in self.running if address not in self.unfit]

    @property
    def threads(self) -> int:
        """How many prices the cluster can compute at once."""
        running = self.running
        return sum(running.values()) - sum(running.get(address, 0) for address in list(self.unfit))

    @property
    def idle_because(self) -> str:
        """Why there are no threads, when there are none."""
        if self._paused:
            return (
                f"Dask has paused {len(self._paused):,} for lack of memory, and there is no other. "
                "Free their memory, or restart them with a higher --memory-limit"
            )
        return "the cluster has none now"

    def avoid(self, address: str, fault: str) -> None:
        """Carry on without an unfit worker, for as long as the cluster has others."""
        if address not in self.unfit:
            self.unfit[address] = fault
            self._note(f"Not using the worker at {address}: {fault}.")

    async def follow(self) -> float:
        """Poll the scheduler until it falls silent, and return for how many seconds it has."""
        patience: float = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        silences = 0
        # Twice in a row, since one silence may be this process's own suspension.
        while silences < 2:
            try:
                await asyncio.wait_for(self._poll(), patience)
                if not self.checked:
                    await self._check()
                silences = 0
            except TimeoutError:
                silences += 1
            await asyncio.sleep(_POLL_SECONDS)
        return 2 * patience

    async def _poll(self) -> None:
        scheduler = self._client.scheduler
        unfit = dict(self.unfit)
        # `Client.nthreads` counts workers that are paused, and will start nothing.
        everyone, self.running = await scheduler.ncores(), await scheduler.ncores_running()
        if everyone and (everyone.keys() | self.running.keys()) <= unfit.keys():
            raise _refusal(unfit)
        self.deserted = not everyone
        paused = []
        if everyone.keys() - self.running.keys():
            workers = (await scheduler.identity(n_workers=-1))["workers"]
            paused = [
                address for address, worker in workers.items() if worker["status"] == "paused"
            ]
        self._paused = {address: self._paused.get(address, 0) + 1 for address in paused}
        for address, polls in self._paused.items():
            if polls == _POLLS_PAUSED and self.threads:
                self._note(f"Dask has paused the worker at {address} for lack of memory.")
        stuck = [address for address, polls in self._paused.items() if polls >= _POLLS_PAUSED]
        if stuck and self.threads:
            # One of them may have left meanwhile.
            with suppress(KeyError):
                held = await scheduler.processing(workers=stuck)
                self.stranded = [key for keys in held.values() for key in keys]

    async def _check(self) -> None:
        # Every batch checks its worker again, so one that is slow to answer here can be skipped.
        with suppress(TimeoutError):
            checks = self._client.run(self._task, {"request": None}, on_error="ignore")
            answers = await asyncio.wait_for(checks, _CHECK_SECONDS)
            faults = {address: fault for address, fault in answers.items() if fault}
            if not all(map(_is_python, faults.values())) or 0 < len(faults) == len(answers):
                raise _refusal(faults)
            for address, fault in faults.items():
                self.avoid(address, fault)
        self.checked = True


_WORKERS_NAMED = 5
_PYTHON = "{}.{}".format(*sys.version_info)
_GUARD = inspect.getsource(guard)


def guarded_task() -> Callable[[dict[str, bytes | None]], Any]:
    """What workers call with ``{"request": ...}``: `guard.price_batch`, with no bytecode sent.

    Given None for a request, it only checks the worker. The scheduler needs no package for it.
    """
    expected = _PYTHON, pricers.__version__, PACKAGE
    return partial(eval, f"exec({_GUARD!r}, globals()) or price_batch(request, *{expected!r})")


def _is_python(fault: str) -> bool:
    """Whether a worker's fault is its version of Python, which installing cannot mend."""
    return fault.startswith("it runs Python")


def _refusal(faults: Mapping[str, str]) -> SweepError:
    """The error for these workers, given by address with what is wrong with each."""
    lines = [f"  {address}: {fault}" for address, fault in sorted(faults.items())]
    if len(lines) > _WORKERS_NAMED:
        lines[_WORKERS_NAMED:] = [f"  and {len(lines) - _WORKERS_NAMED} more"]
    return SweepError(
        "\n".join(
            [
                f"every worker needs Python {_PYTHON} and levy-sweep {pricers.__version__} "
                f"(code {PACKAGE}), as this process has:",
                *lines,
                "Install it in their environment (`pip install .` in the same checkout), "
                "restart them, and run again.",
            ]
        )
    )
