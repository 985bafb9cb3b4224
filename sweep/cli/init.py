"""``sweep init``: write a study file to start from."""

import argparse
import shlex
from pathlib import Path

from sweep.errors import InputError
from sweep.studies import bundled

HELP = "write a study file to edit, from a bundled study"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bundled",
        nargs="?",
        default="demo",
        type=str.lower,
        choices=list(bundled()),
        metavar="BUNDLED",
        help="the study to copy, one of %(choices)s (default: %(default)s)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.toml",
        help="the file to write, which must not exist (default: BUNDLED.toml)",
    )


def execute(args: argparse.Namespace) -> int:
    path: Path = args.output or Path(f"{args.bundled}.toml")
    content = bundled()[args.bundled].read_bytes()
    try:
        file = path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} exists and was left alone; name a new file with -o") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            file.write(content)
    except OSError:
        path.unlink()  # Half a study might still be a valid one.
        raise
    print(f"Wrote {path}. Edit it, then run: sweep run {shlex.quote(str(path))}")
    return 0
