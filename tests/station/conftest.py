import pytest

from tests.batch.folders import fitted_model
from tests.station.stations import serving


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def client(out):
    with serving(fitted_model(), out) as client:
        yield client
