"""All that is known of older formats: how to show one, and how to bring one up to date.

Format 2 added to format 1: the coordinates ``pricer``, ``rebate``, ``rebate_at`` and
``<filter>_<field>``, a role for each coordinate, labels of a fixed width, ``reference_method``,
the manifest, a file for every blank chunk beside a status, and digests of all of a class's code.

Format 3 added to format 2: ``claimed_error``, long text that is stored by its length, digests of
how a class behaves, and all that only newer studies have, such as references without cells.
"""

import json
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from pricers import LevyProcess
from pricers.processes.lattices import revives
from pricers.processes.vetting import vet
from sweep.errors import InputError
from sweep.model.attributes import IDENTIFYING
from sweep.model.coordinates import ABSENT_COORDINATES, usual_role
from sweep.outcomes import OUTPUTS, priced
from sweep.store import metadata, schema
from sweep.store.backends.base import ROOT
from sweep.store.reader import Stored
from sweep.store.table import Errors, Table
from sweep.study import Study

if TYPE_CHECKING:
    import xarray

ORIGIN = "migrated_from"
"""The attribute that holds the format in which a store was made, if that is an older one."""

# Zarr has two ways of naming chunks. In the other one, a new array's lie beside an old one's.
_OTHER_NAMING = {"default": "v2", "v2": "default"}
_OUR_FIELDS = {"order": "exp", "epsilon": "planck"}


def shown(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """A dataset of any format, with the coordinates and variables of today's."""
    if dataset.attrs["format_version"] == 1:
        dataset = _as_format_2(dataset)
    if dataset.attrs["format_version"] < 3 and "price" in dataset.data_vars:
        price, name = dataset["price"].variable, "claimed_error"
        if name not in dataset.variables:
            blank = price.copy(data=np.broadcast_to(np.nan, price.shape))
            blank.attrs = schema.attributes(name)
            dataset = dataset.assign(
                {name: blank.chunk(price.chunksizes) if price.chunks else blank}
            )
    return dataset


def _as_format_2(dataset: "xarray.Dataset") -> "xarray.Dataset":
    record = json.loads(dataset.attrs["study"])
    added: dict[str, Any] = {name: ((), value, {}) for name, value in ABSENT_COORDINATES.items()}
    if "method" in dataset.coords:
        added["pricer"] = (dataset["method"].dims, dataset["method"].values, {})
    added = {name: each for name, each in added.items() if name not in dataset.variables}
    if "filter" in dataset.coords:
        added |= _filter_fields(dataset["filter"], record)
    dataset = dataset.assign_coords(added)
    methods = record["axes"]["method"]
    for name, each in dataset.coords.items():
        role = usual_role(str(name), each.dims, {p["model"] for p in record["processes"]})
        owners = {"methods": " ".join(m for m in methods if name != "tol" or m == "FGM")}
        about = schema.attributes(str(name)) | {"role": role}
        each.attrs = about | (owners if role == "setting" else {}) | each.attrs
    for output in OUTPUTS:
        if output.text and output.name not in dataset and "reference" in dataset:
            has = dataset["reference"].notnull()
            values = np.where(has.data, output.absent, "").astype(schema.dtype(output.name))
            dataset[output.name] = (has.dims, values, schema.attributes(output.name))
    return dataset


def _filter_fields(labels: "xarray.DataArray", record: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had one coordinate for the fields of one name, whatever their filters."""
    entries = {entry["label"]: entry for entry in record["filters"]}
    fields = {(kind, field) for field, kind in _OUR_FIELDS.items()}
    fields |= {
        (entry["kind"], field) for entry in entries.values() for field in entry["parameters"]
    }
    found = {}
    for kind, field in sorted(fields):
        chosen = [entries.get(label, {"kind": None}) for label in labels.values.ravel().tolist()]
        values = [e["parameters"][field] if e["kind"] == kind else np.nan for e in chosen]
        if any(isinstance(value, str) for value in values):
            continue
        name, column = f"{kind}_{field}", np.array(values, float).reshape(labels.shape)
        ours = _OUR_FIELDS.get(field) == kind
        attrs = (schema.attributes(field) if ours else {}) | {"filter": kind, "field": field}
        found[name] = (labels.dims, column, attrs | {"role": "filter"})
        if ours:
            found[field] = (labels.dims, column, attrs | {"role": "alias", "alias_of": name})
    return found


def has_sound_references(stored: Stored) -> bool:
    """Whether the references are of a version that knew the cases in `warn_of_references`."""
    return bool(stored.attributes.get(ORIGIN, stored.version) > 1)


def warn_of_references(stored: Stored, study: Study) -> None:
    """Warn if a store keeps references that version 0.1.0 could have got wrong unawares."""
    if has_sound_references(stored):
        return
    doubts = {label: why for label, p in study.processes.items() if (why := _doubt(p))}
    if doubts:
        label, why = next(iter(doubts.items()))
        more = f" (and {len(doubts) - 1:,} more)" if len(doubts) > 1 else ""
        warnings.warn(
            f"this store keeps references from version 0.1.0, which may be wrong for process "
            f"{label}{more}: {why}. To compute them anew and keep the prices, run the study into "
            "a new store, and name this one with --reuse",
            stacklevel=2,
        )


def _doubt(process: LevyProcess) -> str:
    try:
        vet(process)
    except ValueError as error:
        return str(error).rstrip(".")
    return "its jumps are of nearly one size, with little diffusion" if revives(process) else ""


def migrate(stored: Stored, study: Study) -> None:
    """Bring a locked store of `study` up to date, without touching a price.

    No file that the old root describes is changed, and the new root is written in one step. So a
    kill leaves one format or the other, whole.
    """
    place = stored.place
    old = metadata.members(place.read(ROOT) or b"") or {
        key: place.read(key) or b"" for key in place.listing() if key.endswith(f"/{ROOT}")
    }
    coordinates = schema.coordinate_arrays(study)
    new = _coordinates(stored, coordinates, old)
    for key, content in metadata.variables(study, coordinates).items():
        name, document = key.removesuffix(f"/{ROOT}"), json.loads(content)
        if name not in stored.arrays:
            like = "price" if name in schema.CELLS.values.values() else "reference"
            chunks = stored.arrays[like].metadata.to_dict()["chunk_grid"]
            new[key] = metadata.encoded(document | {"chunk_grid": chunks})
        elif _is_users(stored, name):
            raise _clash(stored, name)
        else:
            new[key] = metadata.with_attributes(old[key], document["attributes"])
    moved = tuple(f"{name.split('/')[1]}/" for name in coordinates if "/" in name)
    old = {key: content for key, content in old.items() if not key.startswith(moved)}
    attributes = stored.attributes | {
        "format_version": metadata.FORMAT_VERSION,
        ORIGIN: stored.attributes.get(ORIGIN, stored.version),
        IDENTIFYING: metadata.identifying(coordinates),
    }
    manifest = metadata.manifest(new, coordinates, attributes)
    new |= metadata.groups(new)
    root = metadata.root(old | new, attributes)
    documents = {key: content for key, content in new.items() if key.endswith(f"/{ROOT}")}
    place.write({key: content for key, content in new.items() if key not in documents})
    _fill_in(stored, root)
    # An array's own metadata is for readers that ignore the root's, and is sound in either state.
    place.write(documents)
    place.write({metadata.MANIFEST: metadata.encoded(manifest)})
    place.write({ROOT: root})
    place.delete([key for key in place.listing() if key.startswith(moved)])


def _coordinates(
    stored: Stored, coordinates: metadata.Coordinates, old: dict[str, bytes]
) -> dict[str, bytes]:
    """The files of today's coordinates. One that is right already keeps its chunk."""
    found: dict[str, bytes] = {}
    for name, (dims, values, attrs) in coordinates.items():
        key, naming = f"{name}/{ROOT}", "default"
        if (array := stored.arrays.get(name)) is not None:
            if (array.metadata.dimension_names or ()) != dims:
                raise _clash(stored, name)
            if stored.version > 1 and array.dtype == values.dtype:
                found[key] = metadata.with_attributes(old[key], attrs)
                continue
            naming = _OTHER_NAMING[json.loads(old[key])["chunk_key_encoding"]["name"]]
        found |= metadata.array(name, dims, values, attrs, naming=naming)
    return found


def _is_users(stored: Stored, name: str) -> bool:
    """Whether an array was added with xarray."""
    if stored.manifest is None:
        return name == "claimed_error"
    return name not in stored.manifest["arrays"]


def _fill_in(stored: Stored, root: bytes) -> None:
    """Store the blank chunks that format 1 left out, and those of the new variables."""
    future = Stored(stored.place, writable=True, root=root)
    future.manifest = None  # The stored one does not list the new variables yet.
    assert stored.cells and stored.references and future.cells and future.references
    errors = Errors(stored.cells, stored.references, stored.references.read)
    keys = stored.place.listing()
    pairs: list[tuple[Table, Table]] = [
        (stored.references, future.references),
        (stored.cells, future.cells),
    ]
    for table, later in pairs:
        for region in table.regions():
            files = later.files(region)
            if keys.isdisjoint(files.values()):
                continue
            chunk = table.read(region)
            if table is stored.cells and any(files[n] not in keys for n in table.layout.errors):
                errors.stale(chunk, chunk.faults)
            unneeded = [files[table.layout.message]] if chunk.messages is None else []
            for name, key in files.items():
                if name in later.layout.values.values() and name not in table.files(region):
                    blank = future.arrays[name].fill_value
                    later.stage(
                        name, region, np.where(priced(chunk.status), schema.absent(name), blank)
                    )
                elif not table.dense and key not in {*chunk.faults, *unneeded} and key not in keys:
                    later.stage(name, region, future.arrays[name].fill_value)
            future.files.commit()


def _clash(stored: Stored, name: str) -> InputError:
    return InputError(
        f"{stored.place} has a variable of your own called {name}, and this version needs that "
        "name; run the study into a new store, and name this one with --reuse"
    )
