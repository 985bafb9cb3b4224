"""What a store's path or URL names."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from sweep.errors import InputError
from sweep.store.backends.base import Place, StorePath
from sweep.store.backends.bucket import Bucket
from sweep.store.backends.folder import Folder

_NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_URL = re.compile(r"([A-Za-z][\w+]+):/+(.*)", re.DOTALL)
_S3 = re.compile(r"[\w.-]+(/(?!\.\.?(/|$))[^/?#\x00-\x1f]+)*")


def locate(path: StorePath) -> Place:
    """The folder or bucket that a path or URL names. Nothing is read yet."""
    if isinstance(path, Place):
        return path
    if not isinstance(path, str | os.PathLike) or not (text := os.fspath(path)) or "\0" in text:
        raise InputError(f"a store is a folder or an s3:// URL, not {path!r}")
    url = _URL.fullmatch(text)
    # `pathlib` makes one slash of a URL's two.
    if url is None or ("://" not in text and url[1] != "s3"):
        return Folder(Path(os.path.expanduser(text)).resolve())
    if text.startswith("file:///"):
        return Folder(Path("/", unquote(url[2])).resolve())
    # The rest of a URL may hold a password, so these messages leave it out.
    if url[1].lower() != "s3":
        raise InputError(f"a store is a folder or an s3:// URL, and cannot be at {url[1]}://...")
    if not _S3.fullmatch(url[2].rstrip("/")):
        raise InputError(
            "a store's URL has the form s3://BUCKET/PATH, with no keys, port or query; "
            "give those with AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_ENDPOINT_URL"
        )
    return Bucket(f"s3://{url[2].rstrip('/')}")


def is_exported(place: Place) -> bool:
    """Whether a place is a netCDF file, or a folder in Zarr's format 2. Only xarray reads those."""
    if place.folder is not None and place.folder.is_file():
        with place.folder.open("rb") as stream:
            return stream.read(4) in _NETCDF_SIGNATURES
    return place.folder is not None and (place.folder / ".zgroup").is_file()
