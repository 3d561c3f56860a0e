import pytest

from tests.batch.folders import write_folder


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "in", 4)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
