"""A dataset as CSV, Parquet, netCDF or a spreadsheet, written a block of rows at a time."""

import csv
import functools
import importlib
import itertools
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from io import IOBase
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np
import xarray as xr

from sweep.analysis import errors, positions, selection
from sweep.analysis.axes import Array, block_shape, cleared, spread
from sweep.errors import InputError
from sweep.outcomes import ERRORS, OUTPUTS, Status
from sweep.report import output

_BLOCK_ROWS = 50_000
_STATUSES = {int(status): status.name.lower() for status in Status}
# Each error stands beside the value that it is of.
_OF_CELLS = [
    name
    for each in OUTPUTS
    if not each.reference
    for name in (each.name, *(error.name for error in ERRORS if error.field == each.field))
]
_OF_REFERENCES = [each.name for each in OUTPUTS if each.reference]
_OF_POSITIONS = ["value", "value_error", "pv", "difference", "difference_bp", "delta", "gamma"]
_UNDER_SHOCKS = ("value", "value_error", "reference", "reference_error", "delta", "gamma")

# A file in a format that has room for it says so, that it may be replaced.
_MARK = "levy-sweep export"

# Excel's limits. The length of a text is in units of UTF-16.
_SHEET_ROWS, _SHEET_COLUMNS, _SHEET_TEXT = 1_048_576, 16_384, 32_767
# A longer whole number, such as an identifier, would be rounded, and so goes in as text.
_SHEET_DIGITS = 10**15
_SHEET = "levy-sweep"
# What XML cannot hold, and what a spreadsheet would take for such a character's escape.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


class Column(NamedTuple):
    """A block's rows of one column: `values` at `places`, so that a long text is held once."""

    values: Array
    places: Array

    def each(self, convert: Callable[[Any], Any]) -> Array:
        """The rows, converted. Rows with equal texts share the result."""
        once = functools.cache(convert)
        found = (once(v) if isinstance(v, str) else convert(v) for v in self.values.tolist())
        return np.asarray(np.fromiter(found, object, self.values.size)[self.places])


class Rows:
    """A dataset as a table: a row for each cell, or for each trade or case if it has no grid."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.dataset, self._skipped = ds, list[dict[str, str]]()
        if errors.references_alone(ds):
            if positions.is_book(ds):
                valued, self._skipped = _valued(ds), positions.skipped(ds)
                added = [name for name in valued.data_vars if name not in ds.variables]
                self.dataset = ds.assign({name: valued[name].variable for name in added})
                ds = _shocks_abreast(valued)
            ds = _with_status(ds, bool(self._skipped))
        elif "status" not in ds:
            raise InputError("this is not a study's dataset: it lacks status")
        self._dims = [str(dim) for dim in ds["status"].dims]
        # What a user has added along a dimension of their own has no place in a row.
        self._ds = ds = ds.drop_dims([dim for dim in ds.dims if dim not in self._dims])
        self._measured = [] if "method" not in ds.coords else [n for n in _OF_CELLS if n in ds]
        ours = [*self._measured, *_OF_POSITIONS, *_OF_REFERENCES]
        names = dict.fromkeys([*self._dims, "status", *(n for n in ours if n in ds.data_vars)])
        shocked = [str(name) for name in ds.data_vars if str(name).endswith("]")]
        rest = set(map(str, ds.variables)) - {*names, *shocked}
        others = sorted(rest, key=lambda name: (-ds[name].ndim, name))
        # Where every value is shocked, those stand in the place of the plain ones.
        self.names = [*names, *(others + shocked if "reference" in ds else shocked + others)]
        self.count = int(ds["status"].size) + len(self._skipped)

    def dtype(self, name: str) -> np.dtype[Any]:
        """A column's type, which is `object` for any text."""
        found = self._ds[name].dtype
        return np.dtype(object) if name == "status" or found.kind not in "fiub" else found

    def texts(self, name: str) -> set[str]:
        """The distinct values of a column of text."""
        return set(map(str, set(self._ds[name].values.ravel().tolist())))

    def blocks(self) -> Iterator[list[Column]]:
        ds, dims = self._ds, self._dims
        steps = block_shape({dim: ds.sizes[dim] for dim in dims}, _BLOCK_ROWS)
        for starts in itertools.product(*(range(0, ds.sizes[dim], steps[dim]) for dim in dims)):
            block = ds.isel(
                {d: slice(at, at + steps[d]) for d, at in zip(dims, starts, strict=True)}
            )
            # Status is read first, as a running study writes it last.
            block = block.assign(status=block["status"].variable.compute()).compute()
            block = block.assign({n: errors.vouched(block, n).variable for n in self._measured})
            block["status"] = block["status"].variable.copy(data=_words(block["status"].values))
            sizes = {dim: block.sizes[dim] for dim in dims}
            yield [_column(block[name].variable, sizes) for name in self.names]
        if self._skipped:
            currency = [*positions.sources(ds, "currency"), "currency"][0]
            given = [
                {"process": row["label"], "status": "skipped", currency: row.get("currency")}
                | {"left_out": f"{row['place']}: {row['cause']}"}
                for row in self._skipped
            ]
            places = np.arange(len(given))
            yield [
                Column(np.array([row.get(n) for row in given], object), places) for n in self.names
            ]


def _valued(ds: xr.Dataset) -> xr.Dataset:
    """A book's references, read at once, with its positions."""
    ds = positions.references(ds).compute()
    return positions.trades(ds).assign({name: values.variable for name, values in ds.items()})


def _shocks_abreast(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with no dimension of shocks, but variables such as ``value[spot_shock=-0.1]``.

    A row for each shock would make the sum of a column count each trade many times.
    """
    dims, found = selection.shock_dims(ds), {}
    for at in np.ndindex(*(ds.sizes[dim] for dim in dims)):
        place = dict(zip(dims, at, strict=True))
        shocks = ", ".join(f"{d}={shock:.15g}" for d in dims if (shock := ds[d].values[place[d]]))
        for name, values in ds.data_vars.items():
            if not shocks or name in _UNDER_SHOCKS:
                key = f"{name}[{shocks}]" if shocks else name
                found[key] = values.variable.isel(place, missing_dims="ignore")
    return ds.drop_dims(dims).assign(found)


def _with_status(ds: xr.Dataset, skipped: bool) -> xr.Dataset:
    """References with a word for whether each row has its prices, and room for why it has not."""
    names = [name for name in ds.data_vars if str(name).partition("[")[0] == "reference"]
    lacking = np.array([ds[name].isnull().values for name in names])
    words = np.select([lacking.all(0), lacking.any(0)], ["no price", "partly priced"], "ok")
    ds = ds.assign(status=(ds[names[0]].dims, words))
    return cleared(ds, "left_out").assign(left_out="") if skipped else ds


def _words(status: Array) -> Array:
    """A status that was masked away is blank."""
    if status.dtype.kind in "OU":
        return status
    words = [_STATUSES.get(code, "") for code in status.ravel().tolist()]
    return np.array(words, object).reshape(status.shape)


def _column(variable: xr.Variable, sizes: dict[str, int]) -> Column:
    places = xr.Variable(variable.dims, np.arange(variable.size).reshape(variable.shape))
    return Column(variable.values.ravel(), spread(places, sizes).values.ravel())


def _write_csv(rows: Rows, stream: BinaryIO) -> None:
    """Text is quoted, and a missing number is empty."""
    stream.write(b",".join(map(_field, rows.names)) + b"\n")
    for block in rows.blocks():
        columns = [column.each(_field) for column in block]
        stream.writelines(b",".join(row) + b"\n" for row in zip(*columns, strict=True))


def _field(value: Any) -> bytes:
    if isinstance(value, int | float):
        return repr(value).encode() if value == value else b""
    if value is None:
        return b""
    text = str(value)
    # Quoting does not stop a spreadsheet from running a formula; a leading apostrophe does.
    if text.lstrip()[:1] in tuple("=+-@＝＋－＠") or text[:1] in tuple("\t\r\n"):
        text = f"'{text}"
    return b'"' + text.encode(errors="backslashreplace").replace(b'"', b'""') + b'"'


def _is_csv(path: Path) -> bool:
    """CSV has no room for a mark, so an export is told by its header: its quotes and its order."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        header = file.readline(2**22)
    try:
        names = next(csv.reader([header]))
    except csv.Error:
        return False
    ours = {*_OF_CELLS, *_OF_POSITIONS, *_OF_REFERENCES}
    return (
        header.encode() == b",".join(map(_field, names)) + b"\n"
        and {"process", "model", "spot"} <= set(names)
        and any(a == "status" and b.partition("[")[0] in ours for a, b in itertools.pairwise(names))
    )


def _valid(value: Any) -> str | None:
    """Text that UTF-8 can hold."""
    return None if value is None else str(value).encode(errors="backslashreplace").decode()


def _write_parquet(rows: Rows, stream: BinaryIO) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def array(column: Column, dtype: np.dtype[Any]) -> Any:
        if dtype.kind != "O":
            return pa.array(
                column.values[column.places], pa.from_numpy_dtype(dtype), from_pandas=True
            )
        texts = column.values.tolist()
        codes = {text: at for at, text in enumerate(dict.fromkeys(texts))}
        places = np.array([codes[text] for text in texts], np.int32)[column.places]
        distinct = pa.array([_valid(text) or "" for text in codes], pa.string())
        return pa.DictionaryArray.from_arrays(places, distinct, mask=places == codes.get(None, -1))

    dtypes, text = [rows.dtype(name) for name in rows.names], pa.dictionary(pa.int32(), pa.string())
    kinds = [text if dtype.kind == "O" else pa.from_numpy_dtype(dtype) for dtype in dtypes]
    schema = pa.schema(zip(map(_valid, rows.names), kinds, strict=True))
    # Without Arrow's own schema, readers get plain text and not categories. A dictionary that
    # outgrew its limit would be dropped, and each long text written in every row.
    options = {"store_schema": False, "dictionary_pagesize_limit": 2**30, "compression": "zstd"}
    with pq.ParquetWriter(stream, schema, **options) as writer:
        writer.add_key_value_metadata({"written_by": _MARK})
        for block in rows.blocks():
            writer.write_table(pa.table(list(map(array, block, dtypes)), schema=schema))


def _is_parquet(path: Path) -> bool:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as file:
            return (pq.read_metadata(file).metadata or {}).get(b"written_by") == _MARK.encode()
    except (pa.ArrowException, OSError):
        return False


def _for_hdf5(text: Any) -> str:
    """HDF5 would end a text at its first NUL."""
    return (_valid(text) or "").replace("\0", r"\x00")


def _write_netcdf(rows: Rows, stream: BinaryIO) -> None:
    """The dataset with its dimensions and attributes, so that `sweep.open` reads it back."""
    ds = rows.dataset.drop_encoding()
    if "status" in ds:
        ds = ds.assign(status=ds["status"].variable.compute())
        ds = ds.assign({n: errors.vouched(ds, n).variable for n in _OF_CELLS if n in ds})
    for name, values in list(ds.variables.items()):
        if values.dtype.kind in "OUT":
            column = Column(values.values.ravel(), np.arange(values.size))
            texts = column.each(_for_hdf5)
            ds[name] = xr.Variable(
                values.dims, texts.reshape(values.shape), values.attrs, fastpath=True
            )
    named = {"name": _for_hdf5(ds.attrs.get("name")), "written_by": _MARK}
    ds.assign_attrs(named).to_netcdf(cast(IOBase, stream), engine="h5netcdf")


def _is_netcdf(path: Path) -> bool:
    import h5netcdf  # type: ignore[import-untyped]

    try:
        with h5netcdf.File(path) as file:
            return bool(file.attrs.get("written_by") == _MARK)
    except (OSError, ValueError):
        return False


def _pieces(text: str) -> list[str]:
    """Text for as many cells of a sheet as it takes."""
    escaped = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(escaped.encode("utf-16-le")) <= 2 * _SHEET_TEXT:
        return [escaped]
    return _pieces(text[: len(text) // 2]) + _pieces(text[len(text) // 2 :])


def _sheet_widths(rows: Rows) -> list[int]:
    """How many columns of a sheet each column takes, if the table fits in one."""
    widths = [1] * len(rows.names)
    if rows.count < _SHEET_ROWS:
        for at, name in enumerate(rows.names):
            if rows.dtype(name).kind == "O":
                widths[at] = max((len(_pieces(text)) for text in rows.texts(name)), default=1)
        if sum(widths) <= _SHEET_COLUMNS:
            return widths
    raise InputError(
        f"the table has {rows.count:,} rows and {sum(widths):,} columns, and a sheet holds "
        f"{_SHEET_ROWS - 1:,} rows under its header and {_SHEET_COLUMNS:,} columns; write "
        ".parquet or .csv, or save a selection with xarray and export that"
    )


def _write_xlsx(rows: Rows, stream: BinaryIO) -> None:
    """One sheet. A text that is too long for a cell goes on in further columns."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    widths, book = _sheet_widths(rows), Workbook(write_only=True)
    book.properties.creator = book.properties.lastModifiedBy = _MARK
    sheet = book.create_sheet(_SHEET)
    sheet.freeze_panes = "B2"

    def cell(value: Any) -> Any:
        """Left to itself, openpyxl takes =1+1 for a formula and rounds to 16 digits."""
        if value is None or value == "" or value != value:
            return None
        if isinstance(value, int) and abs(value) < _SHEET_DIGITS:
            return value
        found = WriteOnlyCell(sheet, str(value))
        found.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return found

    def parts(value: Any) -> list[Any]:
        return _pieces(value) if isinstance(value, str) else [value]

    try:
        sheet.append(
            cell(_pieces(name)[0] + (f" (part {at + 1})" if at else ""))
            for name, width in zip(rows.names, widths, strict=True)
            for at in range(width)
        )
        for block in rows.blocks():
            for row in zip(*(column.each(parts) for column in block), strict=True):
                sheet.append(
                    cell(own[at]) if at < len(own) else None
                    for own, width in zip(row, widths, strict=True)
                    for at in range(width)
                )
    finally:
        # Saving also deletes the temporary file that holds the sheet.
        book.save(stream)


def _is_xlsx(path: Path) -> bool:
    """A spreadsheet program that saves the file names its user as the last to modify it."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
            sheets = [
                name for name in archive.namelist() if re.match(r"xl/worksheets/\w+\.xml", name)
            ]
            return len(sheets) == 1 and properties.read(2**16).count(_MARK.encode()) == 2
    except (zipfile.BadZipFile, KeyError, OSError, RuntimeError):
        return False


class Format(NamedTuple):
    write: Callable[[Rows, BinaryIO], None]
    is_ours: Callable[[Path], bool]
    libraries: tuple[str, ...] = ()


_FORMATS = {
    ".csv": Format(_write_csv, _is_csv),
    ".parquet": Format(_write_parquet, _is_parquet, ("pyarrow",)),
    ".nc": Format(_write_netcdf, _is_netcdf, ("h5netcdf", "h5py")),
    ".xlsx": Format(_write_xlsx, _is_xlsx, ("openpyxl",)),
}


def export(ds: xr.Dataset, path: Path, store: Path | None = None) -> int:
    """Write `ds` in the format that the suffix of `path` names, and return its number of rows.

    A suffix that names no format gets CSV. `store` is a folder that must not be written to.
    """
    suffix = path.suffix.lower()
    if suffix not in _FORMATS and output.other_format(path, "text/csv"):
        raise InputError(f"cannot write a {suffix} file; end the name in {', '.join(_FORMATS)}")
    chosen = _FORMATS.get(suffix, _FORMATS[".csv"])
    for library in chosen.libraries:
        try:
            importlib.import_module(library)
        except ImportError:
            raise InputError(
                f"writing {suffix} needs {library}: pip install 'levy-sweep[export]'"
            ) from None
    with output.replacing(path, "export", chosen.is_ours, store) as stream:
        rows = Rows(ds)
        chosen.write(rows, stream)
    return rows.count
