"""The decoder of ``.npy`` files."""

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.io.axes import could_be_channels
from fieldscan.io.decoding import Decoded, Request
from fieldscan.io.windows import BareReader


def decode_npy(request: Request) -> Decoded:
    """Return the array of a ``.npy`` file. Mapping it reads only the header, and never a pickle."""
    mapped = np.load(request.path, mmap_mode="r")
    check_shape(mapped.shape, str(request.path), request.band)
    request.check_size(*mapped.shape[:2])
    order = tuple(range(mapped.ndim))[:: 1 if mapped.flags.c_contiguous else -1]
    reader = BareReader(request.path.absolute(), mapped.shape, mapped.dtype, mapped.offset, order)
    return Decoded(reader.to_array(), alpha_is_declared=False)


def check_shape(shape: tuple[int, ...], name: str, band: int | None) -> None:
    """Refuse a bare array that is not one image."""
    if len(shape) == 2 or (len(shape) == 3 and shape[2] and could_be_channels(shape, band)):
        return
    advice = "; give a stack to fieldscan.scan_stack, or pick one of many channels with --band"
    raise FieldscanError(
        f"{name}: an array of shape {shape} is not an image; expected (rows, columns) or "
        f"(rows, columns, 1 to 4 channels){advice if len(shape) > 2 else ''}"
    )
