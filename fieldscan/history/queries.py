"""Read entries of the history, and export them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from fieldscan.history.database import Database, timestamp

COLUMNS = (
    *("id", "time", "path", "part", "digest", "model", "threshold", "status", "score", "p_value"),
    *("error", "model_name", "warning", "n_defects", "review", "label"),
)

_EXPORTED_AT_ONCE = 2000
_LATEST_REVIEW = "(SELECT max(id) FROM reviews WHERE inspection = entry.id)"
_ENTRIES = f"""
    SELECT entry.*, review.verdict AS review, review.label, images.file
    FROM inspections AS entry
    LEFT JOIN reviews AS review ON review.id = {_LATEST_REVIEW}
    LEFT JOIN images ON images.inspection = entry.id"""


@dataclass(frozen=True)
class Filter:
    """Which entries are wanted. What is None does not matter."""

    status: str | None = None
    part: str | None = None  # some of its name
    model: str | None = None  # a name or a fingerprint
    review: str | None = None  # "good", "flawed", "any" or "none"
    since: datetime | None = None
    until: datetime | None = None

    def conditions(self) -> dict[str, Any]:
        """Give SQL conditions, each with the value of its one parameter."""
        is_reviewed = {"any": True, "none": False}.get(self.review or "")
        conditions = {
            "status = ?": self.status,
            "instr(lower(part), lower(?))": self.part,
            "? IN (model, model_name)": self.model,
            "verdict = ?": self.review if is_reviewed is None else None,
            "(verdict IS NOT NULL) = ?": is_reviewed,
            "entry.time >= ?": self.since and timestamp(self.since),
            "entry.time < ?": self.until and timestamp(self.until),
        }
        return {text: value for text, value in conditions.items() if value not in (None, "")}


def entries(
    history: Database, wanted: Filter, limit: int, before: int | None = None
) -> list[dict[str, Any]]:
    """List entries, newest first, each with its latest review and the file of its image."""
    conditions = wanted.conditions() | ({} if before is None else {"entry.id < ?": before})
    return _select(history, conditions, "DESC", limit)


def entry(history: Database, number: int) -> dict[str, Any] | None:
    """Give one entry, with its flaws as `defects`."""
    for found in _select(history, {"entry.id = ?": number}, "DESC", 1):
        flaws = history.rows("SELECT columns FROM flaws WHERE inspection = ? ORDER BY id", [number])
        return found | {"defects": [json.loads(flaw["columns"]) for flaw in flaws]}
    return None


def latest_of(history: Database, path: str) -> dict[str, Any] | None:
    """Give the last entry of a watched file."""
    return next(iter(_select(history, {"path = ?": path}, "DESC", 1)), None)


def reviewed(history: Database, name: str, model: str) -> list[dict[str, Any]]:
    """List the reviewed entries of a model's name or fingerprint, oldest first."""
    among = "entry.id IN (SELECT inspection FROM reviews)"  # no walk through all the entries
    query = f"{_ENTRIES} WHERE {among} AND (model_name = ? OR model = ?) ORDER BY entry.id"
    return history.rows(query, [name, model])


def oldest_first(history: Database, wanted: Filter) -> Iterator[dict[str, Any]]:
    """Go through any number of entries, with few in memory."""
    conditions = wanted.conditions()
    while rows := _select(history, conditions, "ASC", _EXPORTED_AT_ONCE):
        yield from rows
        conditions["entry.id > ?"] = rows[-1]["id"]


def _select(
    history: Database, conditions: dict[str, Any], order: str, limit: int
) -> list[dict[str, Any]]:
    query = f"{_ENTRIES} WHERE {' AND '.join(conditions) or 1} ORDER BY entry.id {order} LIMIT ?"
    return history.rows(query, [*conditions.values(), limit])
