"""Run long lists of tasks in batches, and show how far they are."""

import sys
from collections.abc import Iterator

from tqdm import tqdm

# Work that is done within this many seconds shows no bar. A log file keeps every refresh of a bar,
# so there it waits for the second number, and refreshes no more often.
_PATIENCE, _LOGGED_PATIENCE = 1.0, 5.0
# A list is cut into at most so many batches of at least so many tasks. Workers idle at the end of a
# batch, so batches are not smaller than a bar needs.
_MOST_BATCHES, _LEAST_TASKS = 20, 16


class _Bar(tqdm):
    monitor_interval = 0  # no monitoring thread, which would rule out forking workers


def batches(count: int, description: str) -> Iterator[slice]:
    """Yield the batches of `count` tasks, while a bar on stderr follows them."""
    size = max(-(-count // _MOST_BATCHES), _LEAST_TASKS)
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    with _Bar(
        desc=description,
        total=count,
        unit="band",
        leave=False,
        delay=_PATIENCE if watched else _LOGGED_PATIENCE,
        mininterval=0.1 if watched else _LOGGED_PATIENCE,
        disable=sys.stderr is None,
    ) as bar:
        for first in range(0, count, size):
            yield slice(first, first + size)
            bar.update(min(size, count - first))
