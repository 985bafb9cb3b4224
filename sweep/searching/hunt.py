"""Run a search: draw a generation, store it, price it, and score it."""

import json
from contextlib import AbstractContextManager, ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.errors import InputError
from sweep.execution.clusters import cluster_for
from sweep.progress import note
from sweep.runner import Run
from sweep.searching.plan import BUDGET, Plan
from sweep.searching.worst import scores_of
from sweep.store import (
    SEARCH,
    Place,
    Reuse,
    Stored,
    StorePath,
    locate,
    open_dataset,
    open_donors,
    open_writer,
)
from sweep.study import Study

if TYPE_CHECKING:
    import xarray

    from sweep.execution.clusters import Client


def search(
    study: Study,
    store: StorePath,
    client: "Client | None" = None,
    *,
    budget: int = BUDGET,
    seed: int = 0,
    workers: int | None = None,
    reuse: Reuse = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Hunt through a study's ranges for each scheme's largest error, and return the dataset.

    A scheme is a method with its settings. Cases are drawn by differential evolution, a generation
    at a time, and each is priced by every scheme. Only the part of an error that exceeds the
    reference's uncertainty counts. The cases crowd where errors are large, so they are no fair
    sample of the ranges.

    Args:
        study: A study with ranges, in its file or in a `Sample`. Its other cases are left out.
        store: A folder or URL. It is created if need be, and resumed if it holds this search.
        budget: The number of cases in all, shared evenly among the schemes, in place of samples.
        seed: The same seed draws the same cases.
        client, workers, reuse, retry_failed, progress: As for `run`.

    Raises:
        ValueError: There are no ranges, the store holds something else, or an argument is wrong.
        SweepError: The search could not finish. What was finished is stored.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once finished cells are stored.
    """
    if not isinstance(study, Study):
        raise InputError(f"study must be a Study, such as Study.from_toml(path), not {study!r}")
    plan, cluster = Plan(study, budget, seed), cluster_for(client, workers)
    hunt(plan, store, cluster, reuse=reuse, retry_failed=retry_failed, progress=progress)
    return open_dataset(store, chunked=False)


def hunt(
    plan: Plan,
    store: StorePath,
    cluster: AbstractContextManager[Any],
    *,
    reuse: Reuse,
    retry_failed: bool,
    progress: bool,
) -> Study:
    """Complete a search's store, and return the study of its cases.

    `cluster` yields a client, and is entered only if there is work for it.
    """
    place = locate(store)
    scores = np.zeros((0, len(plan.schemes)))
    points = stored_points(plan, place) or plan.draw([], scores)
    study = plan.study(points)
    donors = open_donors(reuse, place, study)

    def state() -> dict[str, str]:
        return {SEARCH: json.dumps(plan.settings | {"points": points})}

    with Run(cluster, progress=False) as running, ExitStack() as stack:
        with running.deferred():
            writer = stack.enter_context(open_writer(place, study, state()))
        while True:
            running.complete(writer, donors, retry_failed=retry_failed)
            new = open_dataset(place, chunked=False).isel(process=slice(len(scores), len(points)))
            scores = np.concatenate([scores, scores_of(new, plan.schemes)])
            if progress:
                done = plan.rows[len(points) - 1].generation + 1
                note(
                    f"Generation {done} of {plan.generations}: "
                    f"{len(points):,} cases, largest resolved error {scores.max():.3g}"
                )
            if len(points) == len(plan.rows):
                return study
            points += plan.draw(points, scores)
            study, retry_failed = plan.study(points), False
            donors = open_donors(reuse, place, study)
            with running.deferred():
                # The points and the rows that they make are stored in one write.
                writer.annotate(**state())
                writer.redefine(study)


def stored_points(plan: Plan, place: Place) -> list[list[float]]:
    """The points that this search has drawn so far. A store of anything else is refused."""
    if place.is_vacant():
        return []
    way_out = "give this search a new store with -o"
    if SEARCH not in (attributes := Stored(place).attributes):
        raise InputError(f"{place} holds a study's run, not a search; {way_out}")
    before = json.loads(attributes[SEARCH])
    for key, now in plan.settings.items():
        if before[key] != now:
            was = "other ranges" if key == "ranges" else f"{key} {before[key]}, not {now}"
            raise InputError(f"{place} holds a search with {was}; {way_out}")
    return list(before["points"])
