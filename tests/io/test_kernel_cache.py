"""A damaged or outdated file in numba's cache costs a compilation, and is replaced."""

import importlib
import sys

import numba
import pytest

from fieldscan import jit


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_cut_cache_file_is_written_again(tmp_path, monkeypatch, suffix, kept):
    source = "from fieldscan.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    (tmp_path / "doubling.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def was_cached():
        twice = importlib.import_module("doubling").twice
        assert twice(4) == 8
        del sys.modules["doubling"]
        return bool(twice.stats.cache_hits)

    assert not was_cached()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert not was_cached()
    assert was_cached()


@pytest.mark.parametrize(
    "statement",
    ["from made.middle import FACTOR", "from made import middle\nFACTOR = middle.FACTOR"],
)
def test_a_change_in_an_imported_file_is_compiled_in(tmp_path, monkeypatch, statement):
    (package := tmp_path / "made").mkdir()
    kernel = "from fieldscan.jit import kernel\n@kernel\ndef times(x):\n    return FACTOR * x\n"
    (package / "__init__.py").touch()
    (package / "top.py").write_text(f"{statement}\n{kernel}")
    (package / "middle.py").write_text("from made.bottom import (\n    FACTOR,\n)\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run_after_writing(name, text):
        (package / name).write_text(text)
        jit._source.cache_clear()  # as in a new process
        times = importlib.import_module("made.top").times
        outcome = times(4), bool(times.stats.cache_hits)
        for module in [module for module in sys.modules if module.split(".")[0] == "made"]:
            del sys.modules[module]
        return outcome

    assert run_after_writing("bottom.py", "FACTOR = 2") == (8, False)
    assert run_after_writing("unrelated.py", "FACTOR = 5") == (8, True)
    assert run_after_writing("bottom.py", "FACTOR = 3") == (12, False)
