"""Worker processes on this machine. Much of a small image's scan holds Python's global lock."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import dask
from threadpoolctl import threadpool_limits

from fieldscan.batch.job import Job, Outcome
from fieldscan.errors import FieldscanWarning
from fieldscan.io.discovery import ImageEntry

# The number of small images that repays the start: a fork is ready at once, whereas a spawned
# process imports the libraries and loads the kernels anew.
_FEWEST_IMAGES = {"fork": 16, "spawn": 400}
# With fewer, some processes would idle, whereas threads also share the tiles of large images.
_FEWEST_IMAGES_PER_WORKER = 4

_job: Job  # in a worker process


def are_worth_starting(images: int, workers: int) -> bool:
    """Tell whether processes would finish this many images sooner than threads."""
    fewest = max(_FEWEST_IMAGES[_start_method()], _FEWEST_IMAGES_PER_WORKER * workers)
    return workers > 1 and images >= fewest


def start(job: Job, workers: int) -> ProcessPoolExecutor | None:
    """Return a pool in which `run` does the job, or None if this system allows no processes."""
    context = multiprocessing.get_context(_start_method())
    pool = None
    try:
        # As a plain argument, a large job would hold up each start until the last had read it.
        shared_job = context.RawArray("B", pickle.dumps(job))
        pool = ProcessPoolExecutor(workers, context, _prepare_worker, (shared_job,))
        with _main_module_hidden():
            greetings = [pool.submit(os.getpid) for _ in range(workers)]  # each starts a process
        greetings[0].result()
    except (OSError, NotImplementedError, BrokenExecutor, AssertionError) as error:
        # The last is how multiprocessing refuses children to a daemon process.
        logging.getLogger("fieldscan").info("Using threads, as no process starts: %s", error)
        if pool:
            pool.shutdown(cancel_futures=True)
        return None
    return pool


def run(entry: ImageEntry) -> Outcome | None:
    """Scan an image in a worker process."""
    return _job.run(entry)


def _start_method() -> str:
    """Forking is safe only on Linux, and only if no other thread can be holding a lock."""
    return "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep spawned processes from running the user's script again; they need nothing from it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _prepare_worker(shared_job: Any) -> None:
    global _job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent deals with Ctrl-C
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logging.disable()  # what matters about an image is in its record
    warnings.simplefilter("ignore", FieldscanWarning)
    dask.config.set(scheduler="synchronous")
    _job = pickle.loads(shared_job)
    threadpool_limits(1)


def _exit_with_parent() -> None:
    """An orphan would wait for work for ever, and a forked one would keep the folder locked."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
