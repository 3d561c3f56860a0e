"""Scan whole folders on dask, and keep the results on disk."""

from fieldscan.batch.folder import FolderSummary, scan_folder

__all__ = ["FolderSummary", "scan_folder"]
