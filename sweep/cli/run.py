"""``sweep run``: compute a study into a store, or resume it."""

import argparse
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sweep.cli import _load
from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.study import Study

HELP = "run a study, or resume it"


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """The arguments of every command that fills a store from a study."""
    parser.add_argument("study", metavar="STUDY", help="a TOML file, or a bundled study's name")
    parser.add_argument(
        "-o", "--output", metavar="STORE", help="the Zarr store (default: the study's NAME.zarr)"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local workers (default: one for each core)"
    )
    parser.add_argument(
        "--cluster",
        metavar="ADDRESS|FILE",
        help="a Dask scheduler's address, its scheduler file, or a cluster profile",
    )
    _load.add_option(parser)
    parser.add_argument(
        "--reuse",
        action="append",
        metavar="STORE",
        help="copy the cells that match from here; may be repeated",
    )
    parser.add_argument(
        "--retry-failed", action="store_true", help="compute again what failed or timed out"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="print the size and cost, and write nothing"
    )


def execute(args: argparse.Namespace) -> int:
    from sweep.cli import _table, _text
    from sweep.store import open_dataset

    with plain_warnings():
        study = study_of(args)
    store = store_of(args, study.name)
    cluster = cluster_of(args)
    if args.dry_run:
        return dry_run(study, store, args)
    _run(study, store, cluster, args)
    left_out = [reading["left_out"] for reading in study.readings if reading["left_out"]]
    return conclude(store, [*_table.table(open_dataset(store)), *map(_text.printable, left_out)])


def store_of(args: argparse.Namespace, name: str) -> str:
    """The store that the arguments name, or else one that is called after `name`."""
    if args.output is not None:
        return str(args.output)
    return (re.sub(r"[^\w.-]+", "-", name).strip("-.")[:50] or "study") + ".zarr"


def study_of(args: argparse.Namespace) -> "Study":
    """The study that the arguments name, read after the code that they load."""
    from sweep.study import load
    from sweep.study.plugins import load_code

    load_code(args.load)
    return load(args.study)


def cluster_of(args: argparse.Namespace) -> Any:
    """The cluster that the arguments name, not yet started."""
    from sweep.execution.clusters import cluster_for, cluster_named

    if args.cluster is None:
        return cluster_for(None, args.workers)
    if args.workers is not None:
        raise InputError("--workers sizes the local cluster, so it cannot go with --cluster")
    return cluster_named(args.cluster)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings without the line of code that gave them."""
    from sweep.progress import note

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
        yield


def _run(study: "Study", store: str, cluster: Any, args: argparse.Namespace) -> None:
    from sweep.progress import note
    from sweep.runner import fill

    for line in _readings(study):
        note(line)
    with plain_warnings():
        fill(study, store, cluster, reuse=args.reuse, retry_failed=args.retry_failed, progress=True)


def _readings(study: "Study") -> list[str]:
    """How each of the study's books was read."""
    from sweep.cli import _text
    from sweep.study.book import describe

    return [_text.printable(line) for reading in study.readings for line in describe(reading)]


def conclude(store: str, lines: list[str]) -> int:
    """Print `lines` and what the store holds, and give the exit status."""
    from sweep.cli import _text
    from sweep.store import census

    found = census(store)
    print(*lines, "", *_text.counts(found), sep="\n")
    if found.failures:
        print(*_text.failures(found, most=5), sep="\n")
    if found.pending:
        print("Part of the store was damaged during the run; run it again.")
    print(f"Store: {store}")
    return 1 if found.failures or found.pending else 0


def dry_run(study: "Study", store: str, args: argparse.Namespace, shown_as: str = "") -> int:
    """Print what filling `store` would take."""
    from sweep.cli import _text
    from sweep.dry_run import forecast

    with plain_warnings():
        found = forecast(study, store, reuse=args.reuse, retry_failed=args.retry_failed)
    print(_text.printable(study.name), *_readings(study), sep="\n")
    print(_text.dimensions({dim: len(values) for dim, values in study.axes.items()}))
    if study.has_grid:
        print(f"Cells: {study.size:,} ({found.cells_at_hand:,} stored or reusable)")
    else:
        print("No grid: references alone")
    for sentence in found.refused:
        print(_text.printable(sentence))
    print(f"To compute: {found.prices:,} distinct prices and {found.references:,} references")
    print(
        f"Estimated CPU time: {_text.duration(found.price_seconds + found.reference_seconds)}, "
        f"of which references {_text.duration(found.reference_seconds)}"
    )
    print(f"Estimated store size: {_text.size(found.store_bytes)}, in {shown_as or store}")
    return 0
