"""Scan whole folders on dask, and keep the results on disk."""

from fieldscan.batch.folder import scan_folder

__all__ = ["scan_folder"]
