"""Read what ``--cluster`` names: an address, Dask's scheduler file, or a TOML profile."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from sweep.errors import InputError, StudyError
from sweep.study import parsing, values
from sweep.study.faults import Problems, shown
from sweep.study.parsing import read_bytes
from sweep.study.plugins import required_names
from sweep.study.values import match_keys

_ADDRESS = re.compile(r"(?:(tcp|tls)://)?([\w.-]+|\[[\da-f:]+\]):(\d{1,5})/?", re.IGNORECASE)


@dataclass(frozen=True)
class Certificates:
    """The files with which this client and the scheduler prove themselves to each other."""

    ca: Path
    cert: Path
    key: Path


@dataclass(frozen=True)
class Scheduler:
    """A scheduler that is already running."""

    address: str
    certificates: Certificates | None = None


@dataclass(frozen=True)
class Slurm:
    """Slurm jobs to start workers in. `memory` is in bytes a job, `walltime` in seconds."""

    cores: int
    memory: int
    walltime: int
    max_jobs: int
    min_jobs: int = 1
    partition: str | None = None
    account: str | None = None
    interface: str | None = None
    options: tuple[str, ...] = ()
    directory: Path = Path("sweep-slurm")


def read(cluster: str) -> Scheduler | Slurm:
    """What `cluster` describes. Raises InputError with all that is wrong with it."""
    problems = Problems(cluster)
    try:
        with problems.at(""):
            if os.path.exists(cluster):
                return _read_file(Path(cluster), problems)
            if ":" not in cluster:
                raise ValueError("no such file; give a profile, a scheduler file or an address")
            return Scheduler(_address(cluster))
        raise problems.error()
    except StudyError as error:
        raise InputError(f"--cluster {error}") from None


def _read_file(path: Path, problems: Problems) -> Scheduler | Slurm:
    data = read_bytes(path, problems)
    if path.suffix == ".json" or data.lstrip().startswith(b"{"):
        return Scheduler(_scheduler_file(data))
    parsed = parsing.parse(data, problems)
    given = match_keys(parsed.items(), ["address", "scheduler_file", "tls", "slurm"], "", problems)
    if len(given.keys() - {"tls"}) != 1 or given.keys() == {"slurm", "tls"}:
        raise ValueError(
            "a profile has an address or a scheduler_file, and may add [tls]; "
            "or else it has [slurm] alone"
        )

    def located(value: object) -> Path:
        return (path.parent / os.path.expanduser(values.label(value))).absolute()

    def readable(value: object) -> Path:
        file = located(value)
        if not (file.is_file() and os.access(file, os.R_OK)):
            raise ValueError(f"cannot read {file}")
        return file

    if "slurm" in given:
        return _slurm(given["slurm"], located, problems)
    certificates = None
    if "tls" in given:
        readers = dict.fromkeys(required_names(Certificates), readable)
        certificates = Certificates(**_table("tls", given["tls"], Certificates, readers, problems))
    if "address" in given:
        address = _address(given["address"], "tls" if certificates else "tcp")
    else:
        address = _scheduler_file(read_bytes(readable(given["scheduler_file"]), problems))
    if certificates and not address.startswith("tls://"):
        raise ValueError(f"{address} is not encrypted; with [tls] the address must be tls://")
    if problems:
        raise problems.error()
    return Scheduler(address, certificates)


def _address(given: object, protocol: str = "tcp") -> str:
    found = _ADDRESS.fullmatch(values.text(given))
    if not found or not 0 < int(found[3]) < 65536:
        raise ValueError(
            f"{shown(given)} is not an address like tls://HOST:8786 or tcp://HOST:8786"
        )
    return f"{(found[1] or protocol).lower()}://{found[2]}:{found[3]}"


def _scheduler_file(data: bytes) -> str:
    try:
        address = json.loads(data)["address"]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ValueError("not a file written by `dask scheduler --scheduler-file`") from None
    return _address(address)


def _table(
    name: str,
    table: object,
    cls: type[Any],
    readers: Mapping[str, Callable[[Any], Any]],
    problems: Problems,
) -> dict[str, Any]:
    """The arguments of `cls` from a table, each passed through its reader."""
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table, [{name}]")
    given = match_keys(table.items(), readers, f"[{name}]", problems)
    if missing := [key for key in required_names(cls) if key not in given]:
        problems.add(f"[{name}]", f"missing {', '.join(missing)}")
    found = {}
    for key, value in given.items():
        with problems.at(f"[{name}] {key}"):
            found[key] = readers[key](value)
    problems.raise_any()
    return found


def _slurm(table: object, located: Callable[[object], Path], problems: Problems) -> Slurm:
    readers: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(("cores", "max_jobs", "min_jobs"), _count),
        **dict.fromkeys(("partition", "account", "interface"), _word),
        "memory": _memory,
        "walltime": _walltime,
        "options": _options,
        "directory": located,
    }
    slurm = Slurm(**_table("slurm", table, Slurm, readers, problems))
    if slurm.min_jobs > slurm.max_jobs:
        raise ValueError(f"[slurm] min_jobs is above max_jobs, {slurm.max_jobs}")
    return slurm


def _count(given: object) -> int:
    count = values.whole(given)
    if not 1 <= count <= 100_000:
        raise ValueError(f"must be from 1 to 100,000, not {shown(count)}")
    return count


def _word(given: object) -> str:
    """These go into a job script, where anything else could become a command."""
    word = values.text(given)
    if not re.fullmatch(r"\w[\w.,:@+-]*", word):
        raise ValueError(f"expected a plain name, not {shown(given)}")
    return word


def _options(given: object) -> tuple[str, ...]:
    options = tuple(map(values.label, given if isinstance(given, list) else [given]))
    if not all(option.startswith("-") for option in options):
        raise ValueError('each must be an option of sbatch, such as "--qos=long"')
    return options


def _memory(given: object) -> int:
    """As in Slurm, G and GB both mean GiB."""
    found = re.fullmatch(r"([1-9]\d{0,8}(?:\.\d+)?) ?([MGT])(?:I?B)?", str(given).strip().upper())
    if not found:
        raise ValueError(f'expected an amount with its unit, such as "16GB", not {shown(given)}')
    return parse_bytes(f"{found[1]}{found[2]}iB")


def _walltime(given: object) -> int:
    """Only the full form, as Slurm reads "4:00" as minutes where a person may mean hours."""
    found = re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", str(given).strip())
    if not found:
        raise ValueError(f'expected "HH:MM:SS" or "DAYS-HH:MM:SS", not {shown(given)}')
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total < 60:
        raise ValueError("must be at least a minute")
    return total
