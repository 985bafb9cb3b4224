"""``sweep report``: a store's findings, figures and tables as one HTML page."""

import argparse
import math
from pathlib import Path

HELP = "write a study's findings, figures and tables as one HTML page"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the store, which may be unfinished")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.html",
        help="the page to write (default: beside the store, ending in .html)",
    )
    parser.add_argument(
        "--accuracy",
        type=_accuracy,
        action="append",
        default=[],
        metavar="X",
        help="an error to advise on; may be repeated (default: 1e-8, scaled to the spot)",
    )
    parser.add_argument(
        "--relative-to",
        choices=["spot", "price"],
        help="divide the errors by this, so that cases of different size can be pooled",
    )
    parser.add_argument(
        "--of", choices=["delta", "gamma"], help="report on this Greek in place of the price"
    )


def _accuracy(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, such as 1e-8, not {text!r}")


def execute(args: argparse.Namespace) -> int:
    from sweep.analysis import evidence, quantities
    from sweep.report.output import replacing
    from sweep.report.page import render
    from sweep.store import failures, locate, open_dataset

    dataset, store = open_dataset(args.store, verify=True), locate(args.store)
    evidence.checked(dataset)
    if args.of:
        dataset = quantities.of(dataset, args.of)
    if args.relative_to:
        dataset = quantities.relative_to(dataset, args.relative_to)
    path = args.output or store.beside(".html")
    with replacing(path, ".html", store.folder) as stream:
        stream.write(render(dataset, failures(store), args.accuracy))
    if path.expanduser().is_file():
        print(f"Report: {path}")
    return 0
