"""``sweep report``: a store's findings, figures and tables as one HTML page."""

import argparse
import math
from pathlib import Path

from sweep.errors import InputError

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
    parser.add_argument(
        "--threshold-bp",
        type=_threshold,
        default=10.0,
        metavar="BP",
        help="list the trades whose pv is off by more basis points than this (default: 10)",
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _accuracy(text: str) -> float:
    if 0 < (value := _number(text)) < math.inf:
        return value
    raise argparse.ArgumentTypeError(f"must be a positive number, such as 1e-8, not {text!r}")


def _threshold(text: str) -> float:
    if 0 <= (value := _number(text)) < math.inf:
        return value
    raise argparse.ArgumentTypeError(f"must be a number of basis points, 0 or more, not {text!r}")


def execute(args: argparse.Namespace) -> int:
    from sweep.report import output, page
    from sweep.store import failures, locate, open_dataset

    dataset, store = open_dataset(args.store, verify=True), locate(args.store)
    path = args.output or store.beside(".html")
    if output.other_format(path, "text/html"):
        raise InputError(
            f"the report is HTML, and {path} is named as something else; end it in .html"
        )
    options = {"of": args.of, "relative_to": args.relative_to, "threshold_bp": args.threshold_bp}
    with output.replacing(path, "report", page.is_report, store.folder) as stream:
        stream.write(page.render(dataset, failures(store), args.accuracy, **options).encode())
    if path.expanduser().is_file():
        print(f"Report: {path}")
    return 0
