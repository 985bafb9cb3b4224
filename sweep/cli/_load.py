"""The option ``--load``, for the commands that price."""

import argparse


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--load",
        action="append",
        default=[],
        metavar="FILE.py|MODULE",
        help="run this code, and know its processes, filters and methods by name; may be repeated",
    )
