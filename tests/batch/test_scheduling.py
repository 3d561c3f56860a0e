"""Handing images to an engine."""

import signal
import threading
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from fieldscan.batch.scheduling import _share_out


def test_ctrl_c_at_the_worst_moment_leaves_no_future_locked():
    future = Future()
    lock = future._condition.acquire
    future._condition.acquire = lambda: (lock(), signal.raise_signal(signal.SIGINT))
    closer = threading.Thread(target=future.cancel, daemon=True)
    engine = SimpleNamespace(room=lambda: 1, submit=lambda entry: future, close=closer.start)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            _share_out(engine, ["image"], print)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
    closer.join(5)
    assert future.cancelled()
