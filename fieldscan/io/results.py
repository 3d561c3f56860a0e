"""Results of scans as netCDF files.

One damaged byte can change a number unnoticed, or send HDF5 into an endless loop. So a checksum of
the whole file follows the netCDF data. Other readers ignore it, and writers drop it.
"""

import io
import os
import zlib
from pathlib import Path

import numpy as np
import xarray as xr

from fieldscan.errors import FieldscanError
from fieldscan.io.atomic import write_atomically
from fieldscan.tiling import compute

# Format 1 lacks the maps `inspected` and `surprise`, and formats 1 and 2 the columns `contrast`,
# `label` and `evidence`. Formats 1 to 3 lack `item`. They are loaded without them.
FORMAT_VERSION = 4

_VERSION_ATTRIBUTE = "fieldscan_result_format"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHECKSUM_MARK, _CHECKSUM_BYTES = b"fieldscan crc32:", 4
_REQUIRED = ("mask", "labels", "kind")
_MAPS = ("mask", "labels", "inspected", "surprise", "item_labels")
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Save the result of a scan as a netCDF-4 file, whole or not at all.

    Parameters
    ----------
    result : xarray.Dataset
        What `fieldscan.scan` returned. Variables and attributes of your own are kept, if netCDF
        can hold them.
    path : path
        The file, usually ``*.nc``. It is replaced if it exists.
    """
    content = encode_result(result, path)
    with write_atomically(path) as temporary:
        temporary.write_bytes(content)


def encode_result(result: xr.Dataset, path: str | os.PathLike[str]) -> bytes:
    """Give the content of the file that `save_result` would write; `path` only names it."""
    import h5netcdf  # slow to import, and most scans save no result

    if not isinstance(result, xr.Dataset) or not all(name in result for name in _REQUIRED):
        raise FieldscanError(f"{path}: only a result of fieldscan.scan can be saved")
    result = compute(result)[0] if any(v.chunks for v in result.variables.values()) else result
    stored = result.assign_attrs({_VERSION_ATTRIBUTE: FORMAT_VERSION}).drop_encoding()
    encoding = {name: _COMPRESSED for name in _MAPS if name in stored and stored[name].ndim}
    # HDF5 does not recover from a full disk, so it writes to memory. The maps compress well.
    content = io.BytesIO()
    try:
        # Not `to_netcdf`: beside a dask client it asks the cluster to lock the buffer, and fails.
        with h5netcdf.File(content, "w", decode_vlen_strings=True) as file:
            stored.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"), encoding=encoding)
    except (TypeError, ValueError, h5netcdf.CompatibilityError) as error:
        raise FieldscanError(f"{path}: netCDF cannot hold this result: {error}") from error
    return content.getvalue() + _CHECKSUM_MARK + _checksum(content.getvalue())


def load_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load into memory a result that `save_result` wrote.

    Raises
    ------
    FieldscanError
        If the file is missing, cut short, damaged, no result, or from a newer fieldscan.
    """
    result = _read(Path(path))
    version = result.attrs.pop(_VERSION_ATTRIBUTE, None)
    if not isinstance(version, int | np.integer):
        raise FieldscanError(f"{path}: this netCDF file is not a fieldscan result")
    if version > FORMAT_VERSION:
        raise FieldscanError(
            f"{path}: a newer fieldscan wrote this result, in format {version}; "
            f"this one reads up to format {FORMAT_VERSION}, so upgrade fieldscan"
        )
    if missing := [name for name in _REQUIRED if name not in result]:
        raise FieldscanError(f"{path}: the result is incomplete: it has no {', '.join(missing)}")
    for name in {"kind", "label", "evidence", "item_status"} & set(result):
        result[name] = result[name].astype(str)  # an empty column of text is read as numbers
    return result.drop_encoding()


def _read(path: Path) -> xr.Dataset:
    try:
        with path.open("rb") as file:
            content = file.read(len(_HDF5_SIGNATURE))
            if not _HDF5_SIGNATURE.startswith(content):
                raise FieldscanError(f"{path}: this is not a fieldscan result, which is netCDF-4")
            content += file.read()
    except OSError as error:
        raise FieldscanError(f"{path}: {error.strerror}") from error
    damaged = FieldscanError(f"{path}: the file is cut short or damaged")
    data, mark, checksum = content.rpartition(_CHECKSUM_MARK)
    if mark and len(checksum) <= _CHECKSUM_BYTES and checksum != _checksum(data):
        raise damaged
    try:
        return xr.load_dataset(io.BytesIO(content), engine="h5netcdf", phony_dims="sort")
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise damaged from error


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)


def bounding_boxes(result: xr.Dataset) -> dict[int, tuple[slice, slice]]:
    """Give the rows and columns that each flaw spans, by its id, worst first."""
    names = ("defect", "min_row", "max_row", "min_column", "max_column")
    columns = [result.variables[name].values.tolist() for name in names]
    return {
        flaw: (slice(top, bottom + 1), slice(left, right + 1))
        for flaw, top, bottom, left, right in zip(*columns, strict=True)
    }
