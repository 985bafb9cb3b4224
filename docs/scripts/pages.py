"""What the scripts behind the documentation's figures and tables share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.studies import bundled


def arguments(description: str | None, *, stores: bool = True) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if stores:
        parser.add_argument("stores", type=Path, help="the folder for the studies' stores")
    default = Path(__file__).parent.parent / "figures"
    parser.add_argument("--figures", type=Path, default=default, help="the folder for the figures")
    return parser.parse_args()


def results(name: str, stores: Path) -> xr.Dataset:
    """A bundled study's dataset, after running whatever its store still lacks."""
    stores.mkdir(parents=True, exist_ok=True)
    study = sweep.Study.from_toml(str(bundled()[name]))
    return sweep.run(study, stores / f"{name}.zarr").compute()


def save(figure: Figure, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=90, metadata={"Software": None})


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
