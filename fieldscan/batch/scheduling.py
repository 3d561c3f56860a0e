"""Hand the images to an engine, and find the one to blame when a worker dies."""

import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager, nullcontext
from typing import Any

from fieldscan.api.many import SharedSetting, serial_blas
from fieldscan.batch.cluster import Cluster, current_client
from fieldscan.batch.engines import Engine, local_engine
from fieldscan.batch.job import Job, Outcome, failure
from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry
from fieldscan.signals import STOPS, handled
from fieldscan.tiling import using_scheduler

_SECONDS_BETWEEN_CHECKS = 1.0
_DIED = FieldscanError("the process that scanned it died twice, perhaps for lack of memory")


@SharedSetting
def _dask_threads(workers: int) -> Any:
    import dask

    return dask.config.set(scheduler="threads" if workers > 1 else "sync", num_workers=workers)


@contextmanager
def local_cores(workers: int | None) -> Iterator[None]:
    """Let `fit` use this many cores of this machine, by default all, and BLAS none of its own."""
    workers = workers or _all_cores()
    with serial_blas(), _dask_threads(workers), _tile_threads(workers):
        yield


def run_job(
    job: Job,
    entries: Sequence[ImageEntry],
    collect: Callable[[ImageEntry, Outcome], None],
    workers: int | None,
) -> None:
    """Scan the entries on the current client or else on this machine.

    `collect` is called in this thread as soon as an image is finished.
    """
    huge: list[ImageEntry] = []

    def receive(entry: ImageEntry, outcome: Outcome | None) -> None:
        if outcome is None:
            huge.append(entry)
        else:
            collect(entry, outcome)

    client = current_client() if workers is None else None
    workers = workers or _all_cores()
    with serial_blas(), nullcontext() if client else _tile_threads(workers) as tiles:
        if job.options.exact:  # it simulates the threshold on every core, and the model carries it
            receive(entries[0], job.run(entries[0], alone=True))
            entries = entries[1:]
        if client:
            _share_out(Cluster(client, job), entries, receive)
        elif workers > 1 and len(entries) > 1:
            _share_out(local_engine(job, len(entries), workers, tiles), entries, receive)
        else:
            huge += entries
        for entry in tuple(huge):
            receive(entry, job.run(entry, alone=True))


def _share_out(
    engine: Engine,
    entries: Sequence[ImageEntry],
    receive: Callable[[ImageEntry, Outcome | None], None],
) -> None:
    """Each image that was under way at a death runs once more, alone; then a death is its fault."""
    waiting, suspects = deque(entries), deque[ImageEntry]()
    running: dict[Future[Outcome | None], ImageEntry] = {}
    on_trial = None
    with closing(engine):
        while waiting or suspects or running:
            room = engine.room()
            with _interrupts_put_off():
                if suspects and not running:
                    on_trial = suspects.popleft()
                    running[engine.submit(on_trial)] = on_trial
                while waiting and not (suspects or on_trial) and len(running) < room:
                    running[engine.submit(waiting[0])] = waiting[0]
                    waiting.popleft()
                done = wait(running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done
            for future in done:
                entry = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    receive(entry, future.result())
                elif on_trial:
                    receive(entry, failure(entry, _DIED))
                else:
                    suspects.append(entry)
                on_trial = None


@contextmanager
def _interrupts_put_off() -> Iterator[None]:
    """Ctrl-C could leave a future locked, and closing its engine would then wait for ever."""
    caught: list[int] = []
    raising = [number for number in STOPS if callable(signal.getsignal(number))]
    try:
        with handled(raising, lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


@contextmanager
def _tile_threads(workers: int) -> Iterator[Any]:
    """Give the scheduler that this thread's tiles now go to. No thread starts until one does."""
    pool = ThreadPoolExecutor(workers)
    scheduler: Executor | str = pool if workers > 1 else "synchronous"
    try:
        with using_scheduler(scheduler):
            yield scheduler
    finally:
        pool.shutdown(cancel_futures=True)


def _all_cores() -> int:
    import dask.system

    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT
