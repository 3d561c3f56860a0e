"""A damaged file in numba's cache costs a compilation, and is replaced."""

import importlib
import sys

import numba
import pytest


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
