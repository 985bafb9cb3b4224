"""Small studies, and helpers for the stores that they fill."""

import runpy

import numpy as np

import sweep
from benchmarks import audit, probe
from pricers import Gaussian
from support.published import MARKET, paper_option
from sweep.outcomes import OUTCOME, Status
from sweep.plan import Cells, References
from sweep.store.writer import open_writer


def small_study(processes=None, **changes):
    """By default, eight cheap cells and one reference."""
    arguments = {
        "name": "small",
        "market": MARKET,
        "option": paper_option(4),
        "processes": Gaussian(0.2) if processes is None else processes,
        "method": "FL",
        "M": range(32, 48, 2),
        "reference_accuracy": 1e-9,
    }
    return sweep.Study(**arguments | changes)


def made_up(prices, status=Status.OK, message=""):
    """Outcomes with these prices, for tests of what happens to them afterwards."""
    outcomes = np.ones(len(prices), OUTCOME)
    outcomes["price"], outcomes["status"], outcomes["message"] = prices, status, message
    return outcomes


def classes_in(file):
    """The classes that a file defines."""
    found = runpy.run_path(file, run_name="fixture_classes").values()
    return [
        each for each in found if isinstance(each, type) and each.__module__ == "fixture_classes"
    ]


def contents(folder):
    """Every file below a folder, with its bytes."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for_cells(store):
    """Wait until a running study has stored something."""
    audit.wait_for(lambda: any(store.glob("price/c*")))
    audit.wait_for(lambda: audit.snapshot(store)["status"].any(), pause=0.2)


def check_resumes(store, strikes, client):
    """The probe study in `store` is right so far, and finishes without repeating a stored cell."""
    expected = audit.probe_loop(strikes)
    before = audit.snapshot(store)
    audit.check_partial(before, expected)
    log = store.with_name("resumed.log")
    sweep.run(probe.probe_study(log, strikes), store, client)
    audit.check_complete(audit.snapshot(store), expected)
    cells = [call for call in probe.calls(log) if call.M]
    assert not any(audit.stored(before, cells))
    assert len(cells) == (before["status"].isel(tol=0) == 0).sum()


def fill_made_up(store, study, share=slice(None)):
    """Store a `share` of the cells, each priced at its position, and references of -1."""
    with open_writer(store, study) as writer:
        writer.recover()
        references, cells = References(study), Cells(study)
        index = np.arange(references.grid.size)
        writer.add(references, index, made_up(np.full(len(index), -1.0)))
        index = np.arange(cells.grid.size)[share]
        writer.add(cells, index, made_up(index))
        writer.sign()
        writer.flush()
    return store
