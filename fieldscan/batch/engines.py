"""Who scans on this machine: threads, or worker processes that loky runs."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from fieldscan.batch.job import Job, Outcome
from fieldscan.io.discovery import ImageEntry
from fieldscan.tiling import using_scheduler

# The number of small images that repays the start: a fork is ready at once, whereas a spawned
# process imports the libraries and loads the kernels anew.
_FEWEST_IMAGES = {"fork": 16, "loky": 400}
# With fewer, some processes would idle, whereas threads also share the tiles of large images.
_FEWEST_IMAGES_PER_WORKER = 4
# A worker has its next image at hand while its last result is being stored.
_IMAGES_AT_HAND = 2
_MOST_PROCESSES_ON_WINDOWS = 61
_SECONDS_BETWEEN_LOOKS_AT_PARENT = 0.1

_job: Job  # in a worker process


class Engine(Protocol):
    """Runs `Job.run`. A future raises `BrokenExecutor` if a worker died while it was pending."""

    def room(self) -> int:
        """Return how many images may be under way."""

    def submit(self, entry: ImageEntry) -> Future[Outcome | None]: ...

    def close(self) -> None: ...


def local_engine(job: Job, images: int, workers: int, tiles: Any) -> Engine:
    """Choose what finishes so many images soonest. Threads send their tiles to `tiles`."""
    fewest = max(_FEWEST_IMAGES[_start_method()], _FEWEST_IMAGES_PER_WORKER * workers)
    if images >= fewest:  # much of a small image's scan holds Python's global lock
        job.warm_up()  # or each process would load or compile the kernels for itself
        try:
            return _Processes(job, workers)
        except (OSError, NotImplementedError, RuntimeError, AssertionError) as error:
            # The last is how multiprocessing refuses children to a daemon process.
            logging.getLogger("fieldscan").info("Using threads, as no process starts: %s", error)
    return _Threads(job, workers, tiles)


class _Threads:
    def __init__(self, job: Job, workers: int, tiles: Any) -> None:
        self._job, self._workers, self._tiles = job, workers, tiles
        # Images wait for their tiles, which would starve if they shared a pool.
        self._pool = ThreadPoolExecutor(workers)

    def room(self) -> int:
        return _IMAGES_AT_HAND * self._workers

    def submit(self, entry: ImageEntry) -> Future[Outcome | None]:
        return self._pool.submit(self._run, entry)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _run(self, entry: ImageEntry) -> Outcome | None:
        with using_scheduler(self._tiles):
            return self._job.run(entry)


class _Processes:
    def __init__(self, job: Job, workers: int) -> None:
        on_windows = sys.platform == "win32"
        self._workers = min(workers, _MOST_PROCESSES_ON_WINDOWS) if on_windows else workers
        self._preparation = pickle.dumps(_Preparation(job))
        self._start()

    def room(self) -> int:
        return _IMAGES_AT_HAND * self._workers

    def submit(self, entry: ImageEntry) -> Future[Outcome | None]:
        try:
            return self._pool.submit(_run_in_worker, entry)
        except BrokenExecutor:
            self.close()
            self._start()
            return self._pool.submit(_run_in_worker, entry)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)  # they write nothing, so nothing is left half done

    def _start(self) -> None:
        import loky

        context = multiprocessing.get_context("fork") if _start_method() == "fork" else None
        # Bytes are read before any slow import, so no process holds up the start of the next.
        self._pool = loky.ProcessPoolExecutor(
            self._workers, context=context, initializer=pickle.loads, initargs=(self._preparation,)
        )
        try:
            self._pool.submit(os.getpid).result()
        except BaseException:
            with suppress(Exception):
                self.close()
            raise


def _start_method() -> str:
    """Forking is safe only on Linux, and only if no other thread can be holding a lock."""
    return "fork" if sys.platform == "linux" and threading.active_count() == 1 else "loky"


class _Preparation:
    """Prepares the process in which it is unpickled."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _prepare_worker, (self._job, os.getpid())


def _prepare_worker(job: Job, parent: int) -> None:
    from loky import process_executor

    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent deals with Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    logging.disable()  # what matters about an image is in its record
    os.environ.setdefault("PYTHONFAULTHANDLER", "")  # or loky prints a traceback at a crash
    process_executor._MAX_MEMORY_LEAK_SIZE = (
        sys.maxsize
    )  # a large image after small ones is no leak
    gc.freeze()  # loky collects garbage often, which would copy every page of a fork
    threadpool_limits(1)


def _run_in_worker(entry: ImageEntry) -> Outcome | None:
    with using_scheduler("synchronous"):
        return _job.run(entry)


def _exit_with(parent: int) -> None:
    """An orphan would wait for work for ever, and a forked one would keep the folder locked."""
    if sys.platform == "win32":  # where an orphan keeps its parent's number
        multiprocessing.parent_process().join()
    else:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS_AT_PARENT)
    os._exit(1)
