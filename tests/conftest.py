import os

import pytest

from fieldscan import FieldscanError, pretrained


def pytest_configure(config):
    """The workers inherit this. Each has a core, on which spare BLAS threads would only spin."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def real_weights():
    """Without access to the network's weights a test is skipped, except in CI."""
    try:
        pretrained.load_network()
    except FieldscanError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
