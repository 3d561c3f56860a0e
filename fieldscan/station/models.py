"""A model under its name: the version that is at work, new fits of it, and switches between them.

The file that was given is never written. New fits are kept beside the history, which says which
one is at work, so that a restart with the same file goes on with it.
"""

import json
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

from fieldscan.api import Model, load_model
from fieldscan.batch.job import Job
from fieldscan.errors import FieldscanError
from fieldscan.history import History, queries
from fieldscan.io.discovery import ImageEntry, PathLike
from fieldscan.station.background import BackgroundFit
from fieldscan.station.refit import Plan, model_file

# The page's reject rate looks back over so many parts.
_LATEST_PARTS = 1000


class ServedModel:
    """`job` judges the next image. A request keeps the job that it began with."""

    def __init__(self, history: History, name: str, job: Job, good: PathLike | None) -> None:
        assert job.model is not None
        if good is not None and not Path(good).exists():
            raise FieldscanError(f"{good}: there is no such file or folder")
        self.name, self._history, self._good = name, history, good
        self.given: Model = job.model
        self._lock = threading.Lock()
        self._fit: BackgroundFit | None = None
        query = "SELECT model FROM switches WHERE model_name = ? AND given = ? ORDER BY id DESC"
        switches = history.rows(query, [name, self.given.fingerprint])
        self.job = self._warm(job, switches[0]["model"] if switches else self.given.fingerprint)

    @property
    def fingerprint(self) -> str:
        return self.job.terms["model"]

    def close(self) -> None:
        if self._fit:
            self._fit.close()

    def describe(self) -> dict[str, Any]:
        """Say what is at work and how it fares, what could take its place, and what it replaced."""
        job, fit = self.job, self._fit
        query = "SELECT status FROM inspections WHERE model = ? ORDER BY id DESC LIMIT ?"
        latest = self._history.rows(query, [job.terms["model"], _LATEST_PARTS])
        return {
            "name": self.name,
            "model": job.terms["model"],
            "threshold": job.threshold,
            "false_alarm": job.false_alarm,
            "latest": "".join(row["status"][0] for row in reversed(latest)),
            "fitting": fit.state if fit else None,
            "candidate": self._candidate(),
            "previous": self._previous(),
        }

    def reviewed_scores(self) -> dict[str, list[float]]:
        """Give the scores of the reviewed parts under the model at work, good and flawed."""
        fingerprint = self.fingerprint
        query = "SELECT comparison FROM fits WHERE model = ? ORDER BY id DESC"
        fits = self._history.rows(query, [fingerprint])
        rescored = json.loads(fits[0]["comparison"])["scores"] if fits else {}
        scores: dict[str, list[float]] = {"good": [], "flawed": []}
        for row in queries.reviewed(self._history, self.name, self.given.fingerprint):
            score = row["score"] if row["model"] == fingerprint else rescored.get(str(row["id"]))
            if score is not None:
                scores[row["review"]].append(score)
        return scores

    def fit_again(self) -> None:
        """Start a new fit with the reviews."""
        with self._lock:
            if self._fit and self._fit.is_running:
                raise FieldscanError("a new fit is running already")
            plan = Plan(self._history.path.parent, self.name, self.given, self.job, self._good)
            self._fit = BackgroundFit(plan)

    def switch(self, fingerprint: str) -> None:
        """Put the candidate to work, or bring back the model that this one replaced."""
        with self._lock:
            if fingerprint not in ((self._candidate() or {}).get("model"), self._previous()):
                raise FieldscanError("that is neither the latest new fit nor the previous model")
            job = self._warm(self.job, fingerprint)
            row = {"model_name": self.name, "model": fingerprint, "given": self.given.fingerprint}
            self._history.note("switches", row)
            self.job = job

    def _candidate(self) -> dict[str, Any] | None:
        query = """SELECT model, time, comparison FROM fits WHERE model_name = ? AND parent = ?
            ORDER BY id DESC LIMIT 1"""
        for fit in self._history.rows(query, [self.name, self.fingerprint]):
            comparison = json.loads(fit.pop("comparison"))
            del comparison["scores"]
            return comparison | fit
        return None

    def _previous(self) -> str | None:
        """The model from which this one was first fitted, so that going back leads in no circle."""
        if self.fingerprint == self.given.fingerprint:
            return None
        query = "SELECT parent FROM fits WHERE model_name = ? AND model = ? ORDER BY id LIMIT 1"
        return self._history.rows(query, [self.name, self.fingerprint])[0]["parent"]

    def _warm(self, job: Job, fingerprint: str) -> Job:
        model = self.given
        if fingerprint != model.fingerprint:
            model = load_model(model_file(self._history.files, fingerprint))
        job = replace(job, model=model)
        job.warm_up()
        for image in model.images[:1]:  # a real image may need further kernels and decoders
            job.run(ImageEntry(Path(image), "image"))
        return job
