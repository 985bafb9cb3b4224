"""``sweep export``: a store as tidy CSV."""

import argparse
import sys
from pathlib import Path

HELP = "write a study's results as CSV, one row for each cell"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the store, which may be unfinished")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE.csv", help="the file to write"
    )


def execute(args: argparse.Namespace) -> int:
    from sweep.report.export import write_csv
    from sweep.report.output import replacing
    from sweep.store import locate, open_dataset

    dataset = open_dataset(args.store, verify=True)
    with replacing(args.output, ".csv", locate(args.store).folder) as stream:
        rows = write_csv(dataset, stream)
    # Standard output may be where the table went.
    print(f"Wrote {rows:,} rows to {args.output}", file=sys.stderr)
    return 0
