"""Large cheap studies, and workers that make up their results, to load all but the pricing."""

import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

import sweep
from sweep.bundled import bundled
from sweep.execution import dispatch
from sweep.execution.messages import Report
from sweep.outcomes import OUTPUTS, Columns, Environment, Status, blank

# A thousand cells for each sampled process, on the demo's contract.
_STUDY = """
[process.gaussian]
samples = {processes}
seed = 1
sigma = {{ min = 0.1, max = 0.4 }}
[grid]
method = "FL"
filter = {filters}
N = [2, 4]
M = {sizes}
x_max = 2.0
damping = 0.0
[run]
reference_accuracy = 1e-10
"""


def write_study(folder: Path, cells: int) -> Path:
    """The file of a study with this many cells, in whole thousands."""
    file = folder / f"{cells}.toml"
    filters = [f"exp({order})" for order in range(2, 42, 2)]
    sizes = list(range(32, 82, 2))
    contract = bundled()["demo"].read_text().partition("[process.")[0]
    file.write_text(contract + _STUDY.format(processes=cells // 1000, filters=filters, sizes=sizes))
    return file


def study(cells: int) -> sweep.Study:
    with TemporaryDirectory() as folder:
        return sweep.Study.from_toml(write_study(Path(folder), cells))


@contextmanager
def results(seconds: float, *, wait: bool) -> Iterator[None]:
    """Within this, workers claim `seconds` for each price, and with `wait` they take that long."""
    with mock.patch.object(dispatch, "guarded_task", return_value=partial(_answer, seconds, wait)):
        yield


def _answer(seconds: float, wait: bool, arguments: dict[str, bytes | None]) -> Report | None:
    if arguments["request"] is None:
        return None
    request = pickle.loads(arguments["request"])
    # As a pricing process does, this cuts short a batch that was underestimated.
    count = min(len(request.parts[0].positions), int(1.5 * request.seconds / seconds) + 1)
    outcomes, chance = blank(count), np.random.default_rng()
    # Random digits do not compress, so the store's work is no less than with real prices.
    for field in {output.field for output in OUTPUTS if not (output.text or output.greeks)}:
        outcomes[field] = chance.random(count)
    outcomes["status"], outcomes["wall_time"] = Status.OK, seconds
    time.sleep(wait * count * seconds)
    return Report(Columns.of(outcomes), None, Environment((), (), ()))


if __name__ == "__main__":
    # SECONDS WAIT ARGUMENT...: the `sweep` command. Workers must find `_answer` in a module.
    from benchmarks import made_up
    from sweep.cli.main import main

    with made_up.results(float(sys.argv[1]), wait=sys.argv[2] == "1"):
        sys.exit(main(sys.argv[3:]))
