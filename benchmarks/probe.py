"""A process that logs each price made with it, to show what a run computed and when.

``python -m benchmarks.probe LOG STRIKES PAUSE ARGUMENT...`` is the ``sweep`` command, with
`probe_study` in place of whatever study it names.
"""

import inspect
import json
import os
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pricers
from pricers import BarrierOption, LevyProcess, Market
from sweep.study import Study

_last_call: list[Any] = [None]


class Call(NamedTuple):
    """One call of `price`. A reference has no method, M or tol."""

    sigma: float
    strike: float
    N: int
    method: str | None
    M: int | None
    tol: float | None
    time: float
    pid: int


@dataclass(frozen=True)
class Probe(LevyProcess):
    """Brownian motion. Its other fields are uncompared text, so they do not change a study."""

    sigma: float
    log: str = field(default="", compare=False)
    pause: str = field(default="0", compare=False)

    @property
    def strip(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def exponent(self, xi: Any) -> Any:
        call = _outermost_price()
        if call is not None and call is not _last_call[0]:
            _last_call[0] = call
            self.on_price(call.f_locals["option"], call.f_locals["method"])
        return -0.5 * self.sigma**2 * xi**2

    def on_price(self, option: BarrierOption, method: Any) -> None:
        """Called once, early in each price."""
        time.sleep(float(self.pause))
        if self.log:
            scheme = [method and type(method).__name__]
            scheme += [getattr(method, name, None) for name in ("M", "tol")]
            row = [self.sigma, option.strike, option.dates, *scheme, time.time(), os.getpid()]
            with open(self.log, "a") as log:
                log.write(json.dumps(row) + "\n")


def _outermost_price() -> Any:
    frame, found, price = inspect.currentframe(), None, inspect.unwrap(pricers.price).__code__
    while frame is not None:
        if frame.f_code is price:
            found = frame
        frame = frame.f_back
    return found


def calls(log: Path) -> list[Call]:
    """Everything logged so far."""
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [Call(*json.loads(line)) for line in lines]


def probe_study(log: Path | str = "", strikes: int = 3, pause: float = 0.0) -> Study:
    """Forty prices and two references for each strike, repeated along sixteen tolerances."""
    return Study(
        name="probe",
        market=Market(spot=1.0, rate=0.05, dividend=0.02),
        option=BarrierOption("call", strike=1.0, maturity=1.0, dates=4, lower=0.8, upper=1.2),
        processes=[Probe(sigma, str(log), str(pause)) for sigma in (0.2, 0.3)],
        method="FL",
        M=range(32, 72, 2),
        tol=[10.0**-digits for digits in range(1, 17)],
        vary={"strike": np.linspace(0.9, 1.1, strikes).tolist()},
        reference_accuracy=1e-9,
    )


def command(log: Path, strikes: int, pause: float, store: Path, *options: str) -> list[str]:
    """The command line that runs the probe study on two workers, or on ``--cluster``."""
    where = () if "--cluster" in options else ("--workers", "2")
    start = [sys.executable, "-m", "benchmarks.probe", str(log), str(strikes), str(pause)]
    return [*start, "run", "probe", "-o", str(store), *where, *options]


if __name__ == "__main__":
    from benchmarks import probe
    from sweep.cli.main import main

    study = probe.probe_study(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
    with mock.patch("sweep.study.load", return_value=study):
        sys.exit(main(sys.argv[4:]))
