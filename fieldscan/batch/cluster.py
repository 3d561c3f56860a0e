"""Scan on a ``dask.distributed`` cluster, and notice when it cannot do the work."""

import logging
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from fieldscan.batch.job import Job, Outcome
from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry

# This many tasks per thread are under way, which hides the network's delay.
_IMAGES_PER_THREAD = 3
# A fatal image costs two workers. With more deaths and no image finished, the cluster is at fault:
# at once after the first number, or after `_PATIENCE_SECONDS` with the second or with none left.
_TOO_MANY_DEATHS, _SUSPICIOUS_DEATHS = 7, 3
_PATIENCE_SECONDS = 40.0

_log = logging.getLogger("fieldscan")


def current_client() -> Any:
    """Return the ``dask.distributed`` client in use, or None."""
    distributed = sys.modules.get("distributed")  # importing it takes a while, and finds no client
    try:
        return distributed and distributed.get_client()
    except ValueError:
        return None


class Cluster:
    """The engine that sends each image to a client's workers."""

    def __init__(self, client: Any, job: Job) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._run = f"fieldscan-{uuid.uuid4().hex}"
        self._task = _task(job.version, self._run)
        # Sent once as a task, not scattered, so that the scheduler can remake it when workers die.
        self._job = client.submit(bytes, pickle.dumps(job), pure=False)
        self._workers = set(self._threads())
        self._deaths: list[float] = []  # the times of those since an image was last finished
        if not self._workers:
            _log.warning("The cluster has no worker; waiting for one to join.")

    def room(self) -> int:
        """Return how many images may be under way, or raise if workers only die."""
        threads, now = self._threads(), time.monotonic()
        deaths = self._deaths
        if lost := self._workers - threads.keys():
            if not deaths:
                _log.warning("The worker at %s has died or left.", min(lost))
            deaths.append(now)
        self._workers = set(threads)
        overdue = bool(deaths) and now - deaths[0] > _PATIENCE_SECONDS
        too_many = len(deaths) >= (_SUSPICIOUS_DEATHS if overdue else _TOO_MANY_DEATHS)
        if too_many or (overdue and not threads) or self._job.status == "error":
            raise FieldscanError(
                "the cluster's workers keep dying or are gone, and no image gets finished; "
                "look at their logs and their memory limit, and then run the scan again"
            )
        return max(sum(threads.values()), 1) * _IMAGES_PER_THREAD

    def submit(self, entry: ImageEntry) -> Future[Outcome | None]:
        outcome: Future[Outcome | None] = Future()
        task = self._executor.submit(self._task, self._job, pickle.dumps(entry))
        task.add_done_callback(partial(self._settle, outcome))
        return outcome

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            if self._client.status == "running":
                self._executor.shutdown(wait=False)
                self._client.set_metadata(self._run, None)

    def _threads(self) -> dict[str, int]:
        try:
            return dict(self._client.nthreads())
        except Exception as error:
            raise FieldscanError(f"the cluster's scheduler does not answer: {error}") from error

    def _settle(self, outcome: Future[Outcome | None], task: Future[bytes | str | None]) -> None:
        from distributed import KilledWorker

        try:
            answer = task.result()
        except KilledWorker:
            answer = None
        except BaseException as error:
            answer = f"the cluster could not go on: {str(error) or 'its scheduler was lost'}"
        if answer is None:
            outcome.set_exception(BrokenExecutor())
        elif isinstance(answer, str):
            outcome.set_exception(FieldscanError(answer))
        else:
            self._deaths = []
            outcome.set_result(pickle.loads(answer))


def _task(version: str, run: str) -> Callable[[bytes, bytes], bytes | str | None]:
    """A task that travels by value, so that a worker without fieldscan can still say so."""

    def scan(job: bytes, entry: bytes) -> bytes | str | None:
        import distributed

        worker = f"the worker at {distributed.get_worker().address}"
        try:
            from fieldscan.version import __version__

            if __version__ != version:
                return f"{worker} has fieldscan {__version__} instead of {version}"
            from fieldscan.batch.cluster import run_once
        except ImportError as error:
            return f"{worker} cannot import fieldscan ({error}); install it on every worker"
        return run_once(run, job, entry)

    return scan


def run_once(run: str, job: bytes, entry: bytes) -> bytes | None:
    """In a worker, return the pickled outcome, or None if this task has been started before.

    dask hands the tasks of a dead worker to the next, and a fatal image would kill that one too.
    """
    from distributed import get_client, get_worker

    client, mark = get_client(), [run, get_worker().get_current_task()]
    if client.get_metadata(mark, default=False):
        return None
    client.set_metadata(mark, True)
    return pickle.dumps(_unpickled(job).run(pickle.loads(entry)))


@lru_cache(maxsize=1)
def _unpickled(job: bytes) -> Job:
    return pickle.loads(job)
