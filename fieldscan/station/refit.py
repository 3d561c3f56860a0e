"""Fit a model again with the operator's reviews, and compare it with the one at work."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fieldscan import api
from fieldscan.api.examples import example_files
from fieldscan.batch.job import Job
from fieldscan.batch.recording import is_page
from fieldscan.batch.records import content_digest
from fieldscan.batch.scheduling import local_cores
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.history import History, queries
from fieldscan.inspection import images_needed
from fieldscan.io.discovery import ImageEntry, PathLike, find_images
from fieldscan.io.examples import ExampleFile

# One in so many reviewed parts is kept from the fit, to test it. The first ones are used.
_HELD_OUT = 3
# Only the latest so many parts of each verdict count, so that a fit stays a matter of minutes.
_MOST_REVIEWED = 300
_MISSING = "good images of the given model cannot be found; name their folder with --good"

Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Plan:
    """`given` is the model that the station was started with, and `job` has the one at work."""

    out: Path
    name: str
    given: api.Model
    job: Job
    good: PathLike | None


@dataclass(frozen=True)
class _Part:
    id: int
    file: Path
    verdict: str
    label: str | None
    is_used: bool


def model_file(files: Path, fingerprint: str) -> Path:
    return files / "models" / f"{fingerprint}.model"


def refit(plan: Plan, progress: Progress) -> None:
    """Save the new model beside the history, and enter it there with the comparison."""
    with (
        closing(History(plan.out)) as history,
        local_cores(1),
        warnings.catch_warnings(record=True) as doubts,
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", FieldscanWarning)
        originals = _originals(plan)
        parts = _reviewed(history, plan, originals)
        if not parts:
            raise FieldscanError("no reviewed part has its image kept; mark some as good or flawed")
        model = _fit(plan, originals, [part for part in parts if part.is_used], progress)
        if model.fingerprint == (old := plan.job.terms["model"]):
            raise FieldscanError("the reviews change nothing in the model that is at work")
        model.save(file := model_file(history.files, model.fingerprint))
        job = replace(plan.job, page=False)
        comparison = _compare(job, replace(job, model=model), parts, progress)
        notes = list(dict.fromkeys(str(doubt.message) for doubt in doubts))
        comparison |= {"file": str(file), "images": len(model.images), "warnings": notes}
        row = {"model_name": plan.name, "model": model.fingerprint, "parent": old}
        history.note("fits", row | {"comparison": json.dumps(comparison)})


def _originals(plan: Plan) -> list[ImageEntry]:
    """Find the good images of the given model. Each new fit starts from these."""
    given = plan.given
    if plan.good is not None:  # `suspects` were named then, and may have been left out
        found = find_images(plan.good, heights=given.heights)
        return [entry for entry in found if entry.name not in given.suspects]
    entries = []
    for name in given.images:
        file, _, page = name.rpartition("#")
        is_of_stack = page.isdigit() and not Path(name).exists()
        entry = ImageEntry(Path(file), name, int(page) - 1) if is_of_stack else None
        entries.append(entry or ImageEntry(Path(name), name))
    found = [entry for entry in entries if entry.file.is_absolute() and entry.file.exists()]
    if not entries or len(found) < len(entries):
        count = f"{len(entries) - len(found)} of the {len(entries)}" if entries else "the"
        warnings.warn(f"{count} {_MISSING}", FieldscanWarning, stacklevel=1)
    return found


def _reviewed(history: History, plan: Plan, originals: list[ImageEntry]) -> list[_Part]:
    """List each reviewed image once. What either model was fitted on cannot test them."""
    rows = queries.reviewed(history, plan.name, plan.given.fingerprint)
    kept = [row for row in rows if row["file"] and (history.files / row["file"]).exists()]
    # The pages of a stack share their entries' digest, so that of each copy is taken.
    for row in kept:
        row["digest"] = content_digest(history.files / row["file"])
    by_bytes = {row["digest"]: row for row in kept if row["status"] != "error"}
    known = {content_digest(entry.file) for entry in originals}
    known |= {content_digest(example.entry.file) for example in example_files(plan.given)}
    fitted_on = {*getattr(plan.job.model, "images", ()), *getattr(plan.job.model, "examples", ())}
    parts, seen = [], Counter[tuple[str, str | None]]()
    for verdict in ("good", "flawed"):
        for row in [row for row in by_bytes.values() if row["review"] == verdict][-_MOST_REVIEWED:]:
            file, kind = history.files / row["file"], (verdict, row["label"])
            is_known = row["digest"] in known or str(file) in fitted_on
            seen[kind] += not is_known
            is_used = is_known or seen[kind] % _HELD_OUT > 0
            parts.append(_Part(row["id"], file, verdict, row["label"], is_used))
    return parts


def _fit(
    plan: Plan, originals: list[ImageEntry], parts: list[_Part], progress: Progress
) -> api.Model:
    """Keep every setting of the given model."""
    old = plan.given
    reviewed = {content_digest(part.file) for part in parts}  # a review overrules the folder
    originals = [entry for entry in originals if content_digest(entry.file) not in reviewed]
    good = [plan.job.read(entry) if is_page(entry) else entry.file for entry in originals]
    good += [part.file for part in parts if part.verdict == "good"]
    if len(good) < (needed := min(images_needed(old.false_alarm), len(old.images) or math.inf)):
        raise FieldscanError(f"it takes {needed} good images, not {len(good)}; the {_MISSING}")
    return api.fit(
        good,
        flawed=_examples(old, parts, reviewed) or None,
        false_alarm=old.false_alarm,
        polarity=old.polarity,
        roi=old.roi,
        heights=old.heights or None,
        nodata=old.nodata,
        band=old.band,
        features=old.features,
        locate="on" if old.locates else "off",
        keep_all=True,  # a wrong reject looks flawed, and is the very thing to be learnt
        progress=partial(progress, "Fitting"),
    )


def _examples(given: api.Model, parts: list[_Part], reviewed: set[str]) -> list[Any]:
    """The given model's flawed examples, and the parts that were marked flawed."""
    examples = example_files(given)
    if lost := len(given.examples) - len(examples):
        message = f"{lost} flawed examples of the given model cannot be found, and are left out"
        warnings.warn(message, FieldscanWarning, stacklevel=1)
    return [each for each in examples if content_digest(each.entry.file) not in reviewed] + [
        ExampleFile(ImageEntry(part.file, part.file.name), part.label or "", None)
        for part in parts
        if part.verdict == "flawed"
    ]


def _compare(old: Job, new: Job, parts: list[_Part], progress: Progress) -> dict[str, Any]:
    """Count the parts of each verdict, and those that each model judges rightly."""
    tallies: dict[str, Any] = {
        group: {verdict: {"parts": 0, "old": 0, "new": 0} for verdict in ("good", "flawed")}
        for group in ("unused", "used")
    }
    scores = {}
    for done, part in enumerate(parts):
        progress("Comparing", done, len(parts))
        tally = tallies["used" if part.is_used else "unused"][part.verdict]
        tally["parts"] += 1
        for name, job in (("old", old), ("new", new)):
            outcome = job.run(ImageEntry(part.file, "image"), alone=True)
            assert outcome is not None  # it ran alone
            tally[name] += outcome[0].status == ("clean" if part.verdict == "good" else "defective")
            scores[part.id] = outcome[0].score  # the new model's comes last, and stays
    return tallies | {"scores": scores}
