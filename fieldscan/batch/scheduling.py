"""Run one task per image on dask, a bounded number at a time."""

import itertools
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import dask
import dask.local
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from fieldscan.batch.job import Job, Outcome, failure
from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry

# A graph of this many tasks per worker is small, yet workers idle for under 1% at its end.
_GRAPH_TASKS_PER_WORKER = 64
# On a cluster, this many tasks per thread are under way, which hides the network's delay.
_SUBMITTED_TASKS_PER_THREAD = 3

Collect = Callable[[ImageEntry, Outcome], None]


@contextmanager
def local_cores(workers: int | None) -> Iterator[int]:
    """Let dask use this many cores of this machine, by default all, and BLAS none of its own."""
    workers = workers or dask.config.get("num_workers", None) or CPU_COUNT
    with (
        threadpool_limits(1),
        _threads(workers) as pool,
        dask.config.set(scheduler="synchronous" if workers == 1 else pool),
    ):
        yield workers


def run_job(job: Job, entries: Sequence[ImageEntry], collect: Collect, workers: int | None) -> None:
    """Scan the entries on the current client or else on local threads, and collect each outcome.

    `collect` runs in this process as soon as an image is finished, perhaps in several threads.
    """
    waiting: list[ImageEntry] = []

    def receive(entry: ImageEntry, outcome: Outcome | None) -> None:
        if outcome is None:
            waiting.append(entry)
        else:
            collect(entry, outcome)

    with ExitStack() as stack:
        if workers is None and (client := _current_client()):
            stack.enter_context(threadpool_limits(1))
            _run_on_cluster(client, job, entries, receive)
        else:
            workers = stack.enter_context(local_cores(workers))
            _run_here(lambda entry: receive(entry, job.run(entry)), entries, workers)
        for entry in tuple(waiting):
            receive(entry, job.run(entry, alone=True))


@contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Give a pool that, on an interrupt, finishes the tasks it has begun and drops the others."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _run_here(
    task: Callable[[ImageEntry], None], entries: Sequence[ImageEntry], workers: int
) -> None:
    # Images get a pool of their own. They wait for their tiles, which would starve in the same one.
    with _threads(workers) as pool:
        alone = workers == 1 or len(entries) == 1
        get = dask.get if alone else partial(dask.local.get_async, pool.submit, workers)
        size = workers * _GRAPH_TASKS_PER_WORKER
        for start in range(0, len(entries), size):
            batch = entries[start : start + size]
            graph = {f"scan-{i:06}": (partial(task, entry),) for i, entry in enumerate(batch)}
            get(graph, list(graph))


def _current_client() -> Any:
    distributed = sys.modules.get("distributed")  # importing it takes a while, and finds no client
    try:
        return distributed and distributed.get_client()
    except ValueError:
        return None


def _run_on_cluster(
    client: Any,
    job: Job,
    entries: Sequence[ImageEntry],
    receive: Callable[[ImageEntry, Outcome | None], None],
) -> None:
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        logging.getLogger("fieldscan").info("Waiting for a worker to join the cluster.")
    # Sent once as a task, not scattered, so that the scheduler can remake it when workers die.
    shared_job = client.compute(dask.delayed(job, traverse=False))
    remaining = iter(entries)
    running: dict[Any, ImageEntry] = {}
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        threads = max(sum(client.nthreads().values()), 1)  # workers come and go
        room = max(threads * _SUBMITTED_TASKS_PER_THREAD - len(running), 0)
        for entry in itertools.islice(remaining, room):
            future = client.submit(Job.run, shared_job, entry, pure=False)
            running[future] = entry
            finished.add(future)

    try:
        top_up()
        for batch in finished.batches():
            for future in batch:
                entry = running.pop(future)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = failure(entry, FieldscanError("workers kept dying while scanning it"))
                except Exception as error:
                    raise FieldscanError(f"the cluster could not go on: {error}") from error
                receive(entry, outcome)
            top_up()
    finally:
        for future in running:
            future.release()
