"""``sweep export``: a store as CSV, Parquet, netCDF or a spreadsheet."""

import argparse
import sys
from pathlib import Path

HELP = "write a study's results as a table, with a row for each cell or trade"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the store, which may be unfinished")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="the file to write, ending in .csv, .parquet, .nc or .xlsx",
    )


def execute(args: argparse.Namespace) -> int:
    from sweep.report.export import export
    from sweep.store import locate, open_dataset

    rows = export(open_dataset(args.store, verify=True), args.output, locate(args.store).folder)
    # Standard output may be where the table went.
    print(f"Wrote {rows:,} rows to {args.output}", file=sys.stderr)
    return 0
