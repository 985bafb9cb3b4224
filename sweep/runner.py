"""Running a study: from what its store lacks, through a cluster, back into the store."""

import warnings
from contextlib import AbstractContextManager, ExitStack
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError
from sweep.execution.clusters import cluster_for
from sweep.outcomes import priced
from sweep.plan.remainder import Remainder
from sweep.progress import note
from sweep.running import Run
from sweep.store import StorePath, locate, open_dataset
from sweep.store.damage import listed
from sweep.store.reuse import Donor, Reuse, open_donors
from sweep.store.writer import Writer, open_writer
from sweep.study import Study

if TYPE_CHECKING:
    import xarray

    from sweep.execution.clusters import Client


def run(
    study: Study,
    store: StorePath,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    reuse: Reuse = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Compute the cells of `study` that `store` lacks, and return its dataset, read lazily.

    A cell that fails is recorded in ``status`` and does not stop the others.

    Args:
        study: What to price.
        store: A folder or an ``s3://`` URL. It is created if need be, and resumed if it holds
            this study.
        client: The Dask cluster to use, which is left open. Without one, a local cluster is
            started and closed.
        workers: The size of that local cluster; by default, one worker for each core.
        reuse: An old store, or a list of them, whose matching cells are copied and not computed.
        retry_failed: Compute again what failed or timed out.
        progress: Show progress on standard error.

    Raises:
        ValueError: The store is locked or holds something else, or an argument is wrong.
        SweepError: The run could not finish. What was finished is stored.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once finished cells are stored.
    """
    if not isinstance(study, Study):
        raise InputError(f"study must be a Study, such as Study.from_toml(path), not {study!r}")
    cluster = cluster_for(client, workers)
    fill(study, store, cluster, reuse=reuse, retry_failed=retry_failed, progress=progress)
    # Not Dask arrays: those would be read on the caller's workers, which may not see the store.
    return open_dataset(store, chunked=False)


def fill(
    study: Study,
    store: StorePath,
    cluster: AbstractContextManager[Any],
    *,
    reuse: Reuse,
    retry_failed: bool,
    progress: bool,
) -> None:
    """Complete a store. `cluster` yields a client, and is entered only if there is work for it."""
    path = locate(store)
    donors = open_donors(reuse, path, study)
    with Run(cluster, progress=progress) as running, ExitStack() as stack:
        with running.deferred():
            writer = stack.enter_context(open_writer(path, study))
            remainder = survey(writer.study, writer, retry_failed)
            for donor in donors:
                copy_from(donor, remainder, writer, progress)
        running.compute(remainder, writer)


def survey(study: Study, writer: Writer, retry_failed: bool) -> Remainder:
    """Repair an open store, and find what it lacks."""
    cells, references, faults = writer.recover()
    if faults:
        note(f"Repairing the store. Damaged or missing: {listed(faults)}.")
    remainder = Remainder(study, cells, references, retry=retry_failed)
    stored = bool(priced(cells).any() or priced(references).any())
    writer.compare_classes(stored=stored, computing=remainder.size > 0)
    for work, index, outcomes in remainder.refusals():
        writer.add(work, index, outcomes)
        writer.flush()
    for sentence in remainder.refused:
        note(sentence)
    return remainder


def copy_from(donor: Donor, remainder: Remainder, writer: Writer, progress: bool) -> None:
    """Store what an old store has of the remainder."""
    before = remainder.cells_done
    for work, index, outcomes in remainder.reuse(donor.find):
        if work is remainder.cells:
            writer.credit(donor.environment)
        writer.add(work, index, outcomes)
        writer.flush()
    copied = remainder.cells_done - before
    if donor.damaged:
        note(f"Not reused, being damaged or missing: {listed(sorted(donor.damaged))}.")
        note(f"To repair {donor.place}, run its own study again.")
    if copied and donor.repeats != remainder.cells.repeats:
        warnings.warn(
            f"CPU times are mixed: the reused cells had repeats = {donor.repeats}", stacklevel=2
        )
    if progress:
        note(f"Reused {copied:,} cells.")
