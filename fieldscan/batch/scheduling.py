"""Share the images out: among this machine's threads or processes, or over a cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
import dask.local
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from fieldscan.batch import processes
from fieldscan.batch.cluster import current_client, run_on_cluster
from fieldscan.batch.job import Job, Outcome, Receive, failure
from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry

# A graph of this many tasks per worker is small, yet workers idle for under 1% at its end.
_GRAPH_TASKS_PER_WORKER = 64
# A worker has its next image at hand while its last result is being stored.
_SUBMITTED_TASKS_PER_WORKER = 2


@contextmanager
def local_cores(workers: int | None) -> Iterator[None]:
    """Let dask use this many cores of this machine, by default all, and BLAS none of its own."""
    workers = workers or _all_cores()
    with (
        threadpool_limits(1),
        _closing(ThreadPoolExecutor(workers)) as pool,
        dask.config.set(scheduler="synchronous" if workers == 1 else pool),
    ):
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
    if client:
        run_on_cluster(client, job, entries, receive)
    else:
        _run_here(job, entries, receive, workers or _all_cores())
    with threadpool_limits(1) if client else local_cores(workers):
        for entry in tuple(huge):
            receive(entry, job.run(entry, alone=True))


def _all_cores() -> int:
    return dask.config.get("num_workers", None) or CPU_COUNT


def _run_here(job: Job, entries: Sequence[ImageEntry], receive: Receive, workers: int) -> None:
    if processes.are_worth_starting(len(entries), workers):
        # The first image loads or compiles the kernels, which each process would otherwise do.
        _run_on_threads(job, entries[:1], receive, workers)
        entries = _run_on_processes(job, entries[1:], receive, workers)
    _run_on_threads(job, entries, receive, workers)


def _run_on_threads(
    job: Job, entries: Sequence[ImageEntry], receive: Receive, workers: int
) -> None:
    with local_cores(workers):
        if workers == 1 or len(entries) == 1:
            for entry in entries:
                receive(entry, job.run(entry))
        else:
            # Images wait for their tiles, which would starve if they shared a pool.
            _run_graphs(ThreadPoolExecutor(workers), workers, job.run, entries, receive)


def _run_on_processes(
    job: Job, entries: Sequence[ImageEntry], receive: Receive, workers: int
) -> list[ImageEntry]:
    """Scan, and outlive the death of workers. Return what is left if no process can be started."""
    left = dict.fromkeys(entries)
    suspects = 0  # so many of the next images were under way at a death, and now run one by one

    def tick_off(entry: ImageEntry, outcome: Outcome | None) -> None:
        del left[entry]
        receive(entry, outcome)

    while left and (pool := processes.start(job, 1 if suspects else workers)):
        chosen = list(left)[: 1 if suspects else None]
        try:
            _run_graphs(pool, workers, processes.run, chosen, tick_off)
        except BrokenExecutor:
            if not suspects:
                suspects = workers * _SUBMITTED_TASKS_PER_WORKER
                continue
            cause = FieldscanError("the process that scanned it died, perhaps for lack of memory")
            tick_off(chosen[0], failure(chosen[0], cause))
        suspects = max(suspects - 1, 0)
    return list(left)


def _run_graphs(
    pool: Executor,
    workers: int,
    task: Callable[[ImageEntry], Outcome | None],
    entries: Sequence[ImageEntry],
    receive: Receive,
) -> None:
    """Run a task per entry with dask's local scheduler, and then close the pool."""

    def finished(key: tuple[str, int], outcome: Outcome | None, *scheduler_state: Any) -> None:
        receive(entries[key[1]], outcome)

    size, submitted = workers * _GRAPH_TASKS_PER_WORKER, workers * _SUBMITTED_TASKS_PER_WORKER
    callbacks = [(None, None, None, finished, None)]  # the fourth is called after each task
    with _closing(pool):
        for start in range(0, len(entries), size):
            batch = enumerate(entries[start : start + size], start)
            graph = {("scan", index): (partial(task, entry),) for index, entry in batch}
            dask.local.get_async(pool.submit, submitted, graph, list(graph), callbacks=callbacks)


@contextmanager
def _closing(pool: Executor) -> Iterator[Executor]:
    """On an interrupt, finish the tasks that have begun and drop the others."""
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
