"""``sweep search``: hunt through a study's ranges for each scheme's largest error."""

import argparse
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sweep.cli import run

if TYPE_CHECKING:
    from sweep.searching.plan import Plan
    from sweep.study import Study

HELP = "search a study's ranges for the largest error of each method, or resume a search"


def configure(parser: argparse.ArgumentParser) -> None:
    run.add_run_options(parser)
    parser.add_argument(
        "--budget", type=int, metavar="N", help="the number of cases in all (default: 1024)"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="decides what is drawn (default: 0)"
    )


def execute(args: argparse.Namespace) -> int:
    from sweep.cli import _text
    from sweep.searching.hunt import hunt, stored_points
    from sweep.searching.plan import BUDGET, Plan
    from sweep.store import locate

    with run.plain_warnings():
        study = run.study_of(args)
    plan = Plan(study, BUDGET if args.budget is None else args.budget, args.seed)
    store, cluster = run.store_of(args, f"{study.name}-search"), run.cluster_of(args)
    if args.dry_run:
        points = stored_points(plan, locate(store))
        print(
            f"Search: {len(plan.rows):,} cases in {plan.generations} generations, of which "
            f"{len(points):,} are drawn. The cost is that of as many cases taken at random."
        )
        with tempfile.TemporaryDirectory() as empty:
            return run.dry_run(plan.study(plan.scattered()), empty, args, shown_as=store)
    with run.plain_warnings():
        found = hunt(
            plan, store, cluster, reuse=args.reuse, retry_failed=args.retry_failed, progress=True
        )
    return run.conclude(store, list(map(_text.printable, _lines(plan, found, store, args.load))))


def _lines(plan: "Plan", study: "Study", store: str, loaded: list[str]) -> Iterator[str]:
    from sweep.searching.worst import command, describe, worst_cells
    from sweep.store import open_dataset

    cells = worst_cells(open_dataset(store, chunked=False), plan.schemes)
    for scheme, cell in cells:
        name = describe(study, scheme)
        if cell is None:
            yield f"{name}: no error exceeds the uncertainty of its reference"
            continue
        error, reference, doubt = (
            float(cell[v]) for v in ("error", "reference", "reference_error")
        )
        yield (
            f"{name}: largest error {error:.6g}, at {cell['process'].item()}, "
            f"where the reference is {reference:.12g} ± {doubt:.0e}"
        )
        yield f"    {command(study, cell, loaded)}"
