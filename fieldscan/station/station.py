"""The work of a station, apart from HTTP: judge an image, and follow a folder."""

import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.system

from fieldscan.api import load_model
from fieldscan.api.many import cause_of
from fieldscan.batch.job import Job, failure
from fieldscan.batch.listing import Listing
from fieldscan.batch.recording import verdict_of
from fieldscan.batch.repeats import Repeats
from fieldscan.batch.watch import Watch
from fieldscan.errors import FieldscanError
from fieldscan.history import History, Inspection
from fieldscan.io.discovery import ImageEntry
from fieldscan.station.models import ServedModel
from fieldscan.station.refit import model_file
from fieldscan.station.uploads import check_upload, suffix_of

_SECONDS_BETWEEN_WATCHES = 5.0

_log = logging.getLogger("fieldscan")


class Station:
    """Models by name, the threads that scan with them, and their history."""

    def __init__(
        self,
        history: History,
        jobs: Mapping[str, Job],
        good: Mapping[str, Any],
        workers: int | None,
    ) -> None:
        self.history, self._workers = history, workers
        self.models = {
            name: ServedModel(history, name, job, good.get(name)) for name, job in jobs.items()
        }
        self.scanners = ThreadPoolExecutor(workers or dask.system.CPU_COUNT)
        self.rescanner = ThreadPoolExecutor(1)  # so that no verdict queues behind an old image
        self._frames = Repeats()
        self._trouble: tuple[int, str] | None = None  # the latest entry then, and the cause

    def close(self) -> None:
        self.scanners.shutdown()
        self.rescanner.shutdown()
        for model in self.models.values():
            model.close()

    def inspect(
        self, model: ServedModel, body: bytes, part: str | None, suffix: str
    ) -> tuple[int, Inspection]:
        """Judge a file's bytes, and return the entry and its id once they are on disk."""
        job = model.job
        try:
            with ExitStack() as stack:
                file = stack.enter_context(self.history.staging(suffix))
                file.write_bytes(body)
                if not suffix:
                    file = file.replace(stack.enter_context(self.history.staging(suffix_of(file))))
                entry, kept = ImageEntry(file, "image"), None
                try:
                    check_upload(file)
                    outcome, kept = job.run(entry, alone=True), file
                except FieldscanError as error:  # it is not kept, so that nothing ever reads it
                    outcome = failure(entry, error)
                assert outcome is not None  # it ran alone
                record = replace(outcome[0], error=outcome[0].error.replace(str(file), "the image"))
                if part:  # or else a repeated frame cannot be told from a request sent again
                    record = replace(
                        self._frames.noted(replace(record, path=part)), path=record.path
                    )
                verdict = verdict_of(
                    job, (record, outcome[1]), kept, path="", part=part, model_name=model.name
                )
                return self.history.add(verdict), verdict
        except (OSError, FieldscanError) as error:
            self._note_trouble(f"A verdict could not be recorded: {cause_of(error)}")
            raise

    def job_of(self, entry: Mapping[str, Any]) -> Job | None:
        """Give a job with the model and the threshold of an entry, unless that model is gone."""
        served = self.models.values()
        at_hand = (model for each in served for model in (each.job.model, each.given) if model)
        model = next((each for each in at_hand if each.fingerprint == entry["model"]), None)
        if model is None:
            if not (file := model_file(self.history.files, entry["model"])).is_file():
                return None
            model = load_model(file)
        job = next(iter(served)).job  # all have the same options
        options = replace(job.options, threshold=entry["threshold"], false_alarm=None)
        return replace(job, model=model, options=options)

    def latest(self) -> int:
        return self.history.rows("SELECT max(id) AS id FROM inspections")[0]["id"] or 0

    def trouble(self) -> str | None:
        """Tell what went wrong last, unless an entry has been made since."""
        trouble = self._trouble
        return trouble[1] if trouble and trouble[0] == self.latest() else None

    @contextmanager
    def watching(self, folder: Path, settings: Sequence[Path]) -> Iterator[None]:
        """Let the first model judge the images that appear in a folder."""
        stop = threading.Event()
        thread = threading.Thread(target=self._watch, args=(folder, settings, stop), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _watch(self, folder: Path, settings: Sequence[Path], stop: threading.Event) -> None:
        model = next(iter(self.models.values()))
        heights, out = bool(model.job.reading("heights")), self.history.path.parent
        while not stop.is_set():
            try:
                listing = Listing([folder], settings, heights, out)
                listing.search()
                watch = Watch(
                    lambda: model.job, self.history, listing, self._workers, stop, model.name
                )
                watch.follow([folder])
            except Exception as error:  # as a full disk; the next watch takes up what is left
                self._note_trouble(f"The watch of {folder} was interrupted: {cause_of(error)}")
                stop.wait(_SECONDS_BETWEEN_WATCHES)

    def _note_trouble(self, cause: str) -> None:
        with suppress(OSError, FieldscanError):
            earlier, self._trouble = self._trouble, (self.latest(), cause)
            if earlier != self._trouble:
                _log.error("error: %s", cause)
