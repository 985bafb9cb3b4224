"""Find the subcommands, run the one asked for, and turn errors into exit statuses."""

import argparse
import atexit
import gc
import importlib
import io
import os
import pkgutil
import re
import sys
from collections.abc import Sequence
from importlib import metadata

import sweep.cli
from sweep.errors import InputError, SweepError

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return 0 (done), 1 (not finished), 2 (bad input) or 130 (Ctrl-C)."""
    if argv is None:
        # The process is the command's own. Looking for garbage among all that it imports, again
        # and again and once more at its end, would take half a second.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label that the terminal's encoding lacks must not cost the user the whole output.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (SweepError, OSError) as error:
        print(f"sweep: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print(f"sweep: {str(interrupt) or 'interrupted'}", file=sys.stderr)
        return 130
    return status


def _dispatch(argv: Sequence[str]) -> int:
    argv = _attach_negative_numbers(argv)
    if not argv:
        _parser(argv).print_help(sys.stderr)
        return 2
    try:
        args = _parser(argv).parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    return int(args.execute(args))


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    # No abbreviations: a script that used one would break when a later option shared its start.
    parser = argparse.ArgumentParser(
        prog="sweep",
        description="Price barriers and lookbacks under Lévy processes, singly or in studies.",
        epilog="Try: sweep run demo",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"levy-sweep {metadata.version('levy-sweep')}"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(sweep.cli.__path__):
        if found.name.startswith("_"):
            continue
        module = importlib.import_module(f"sweep.cli.{found.name}")
        if hasattr(module, "HELP"):
            command = commands.add_parser(
                found.name, help=module.HELP, description=module.HELP, allow_abbrev=False
            )
            module.configure(command)
            # Arguments that need slow imports are added only for the command that will run.
            if found.name in argv[:1] and hasattr(module, "configure_chosen"):
                module.configure_chosen(command, argv[1:])
            command.set_defaults(execute=module.execute)
    return parser


def _attach_negative_numbers(argv: Sequence[str]) -> list[str]:
    """Write ``--rate -1e-3`` as ``--rate=-1e-3``: argparse takes that number for an option."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
