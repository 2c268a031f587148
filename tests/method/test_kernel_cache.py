"""The cache of compiled code is a convenience."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from streamhaar.method.compiled.jit import kernel


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (source := tmp_path / "twice.py").write_text("def twice(x):\n    return 2 * x\n")
    return lambda: kernel(runpy.run_path(str(source), run_name="__main__")["twice"])


def test_a_full_folder(fresh_kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert fresh_kernel()(4) == 8


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_entry_is_replaced(pattern, fresh_kernel, tmp_path):
    fresh_kernel()(4)
    (entry,) = tmp_path.rglob(pattern)
    entry.write_bytes(entry.read_bytes()[:30])
    assert fresh_kernel()(4) == 8
    assert (again := fresh_kernel())(4) == 8
    assert again.stats.cache_hits
