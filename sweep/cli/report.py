"""``sweep report``: a store's findings, figures and tables as one HTML page."""

import argparse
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


def execute(args: argparse.Namespace) -> int:
    from sweep.report.output import replacing
    from sweep.report.page import render
    from sweep.store import failures, open_dataset
    from sweep.store.opening import locate

    dataset, store = open_dataset(args.store, verify=True), locate(args.store)
    path = args.output or store.beside(".html")
    with replacing(path, ".html", store.folder) as stream:
        stream.write(render(dataset, failures(store)))
    if path.expanduser().is_file():
        print(f"Report: {path}")
    return 0
