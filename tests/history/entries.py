"""Ways to fill a history, and to look into one as an outside program would."""

import sqlite3
import time
from contextlib import closing, suppress

from fieldscan.history import Inspection


def table(out, name="inspections"):
    with closing(sqlite3.connect(f"{(out / 'history.sqlite').as_uri()}?mode=ro", uri=True)) as file:
        file.row_factory = sqlite3.Row
        return [dict(row) for row in file.execute(f"SELECT * FROM {name}")]


def verdicts(out):
    with suppress(sqlite3.OperationalError):  # it is still being made
        return [(row["path"], row["status"]) for row in table(out)]
    return None


def eventually(look, expected=True, seconds=60):
    deadline = time.monotonic() + seconds
    while (found := look()) != expected and time.monotonic() < deadline:
        time.sleep(0.02)
    assert found == expected


def add(history, status="clean", size=0, **row):
    with history.staging(".png") as image:
        image.write_bytes(bytes(size))
        return history.add(Inspection({"status": status, **row}, image=image if size else None))
