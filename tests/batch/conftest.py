import signal

import pytest

from tests.batch.folders import write_folder


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would the commands that it starts."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "in", 4)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
