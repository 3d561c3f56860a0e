"""How often a chore is done while a run lasts."""

import time

# However long a chore takes, it gets no more than 2% of the time.
_WORK_PER_CHORE_TIME = 50


class Pace:
    """Times the chore in its ``with`` block, and tells when it is next due."""

    def __init__(self, seconds: float, *, due: bool = False) -> None:
        self._seconds, self._start = seconds, time.monotonic()
        self._next = self._start if due else self._start + seconds

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def __enter__(self) -> None:
        self._start = time.monotonic()

    def __exit__(self, *error: object) -> None:
        taken = time.monotonic() - self._start
        self._next = self._start + max(self._seconds, _WORK_PER_CHORE_TIME * taken)
