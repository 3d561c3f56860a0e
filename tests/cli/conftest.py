import pytest

from fieldscan.cli import main
from tests.batch.folders import fitted_model


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, and give its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def model_file(tmp_path):
    fitted_model().save(tmp_path / "model")
    return tmp_path / "model"
