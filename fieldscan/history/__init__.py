"""The record of every verdict that `serve` or a watch gave, in SQLite."""

from fieldscan.history.database import DATABASE, FILES, Database
from fieldscan.history.keeping import History, Inspection

__all__ = ["DATABASE", "FILES", "Database", "History", "Inspection"]
