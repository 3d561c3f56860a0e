import os

import pytest

from fieldscan import FieldscanError, pretrained


@pytest.fixture(scope="session")
def real_weights():
    """Without access to the network's weights a test is skipped, except in CI."""
    try:
        pretrained.load_network()
    except FieldscanError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
