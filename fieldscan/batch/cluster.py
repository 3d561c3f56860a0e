"""Run one task per image on a ``dask.distributed`` cluster."""

import itertools
import logging
import sys
from collections.abc import Sequence
from typing import Any

import dask

from fieldscan.batch.job import Job, Receive, failure
from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry

# This many tasks per thread are under way, which hides the network's delay.
_SUBMITTED_TASKS_PER_THREAD = 3


def current_client() -> Any:
    """Return the ``dask.distributed`` client in use, or None."""
    distributed = sys.modules.get("distributed")  # importing it takes a while, and finds no client
    try:
        return distributed and distributed.get_client()
    except ValueError:
        return None


def run_on_cluster(client: Any, job: Job, entries: Sequence[ImageEntry], receive: Receive) -> None:
    """Scan the entries on the client's workers, a bounded number at a time."""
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
