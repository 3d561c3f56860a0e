"""What a file must be that came as the body of a request."""

from contextlib import suppress
from pathlib import Path

import h5py

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import reading
from fieldscan.io.formats import count_pages, identify


def suffix_of(file: Path) -> str:
    """Give the suffix that a file's first bytes call for."""
    with suppress(FieldscanError), reading(file):
        return identify(file).suffixes[0]
    return ".bin"


def check_upload(file: Path) -> None:
    """Refuse a file that leads to others on this machine, or that one verdict would not cover."""
    with reading(file):
        if h5py.is_hdf5(file) and _leads_outside(file):
            raise FieldscanError("the file refers to other files; send one that holds its values")
    if (pages := count_pages(file)) > 1:
        raise FieldscanError(f"the file holds {pages} images; send each in a request of its own")


def _leads_outside(file: Path) -> bool:
    def is_foreign(name: str, link: object) -> bool | None:  # None lets the visit go on
        if isinstance(link, h5py.HardLink) and isinstance(item := content[name], h5py.Dataset):
            return bool(item.external or item.is_virtual) or None
        return isinstance(link, h5py.ExternalLink) or None

    with h5py.File(file) as content:
        return bool(content.visititems_links(is_foreign))
