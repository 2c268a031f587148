"""The cache of compiled code is a convenience."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from streamhaar.method.jit import cache_key
from streamhaar.method.jit.decorators import kernel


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


@pytest.mark.parametrize(
    "statement",
    [
        "from ours.inner.middle import SCALE",
        "from ours.inner import middle",
        "import ours.inner.middle",
        "from .inner.middle import SCALE",
        "from .inner import middle as renamed",
        "def late():\n    from ours.inner.middle import SCALE",
    ],
)
def test_the_key_follows_every_form_of_import(statement, tmp_path, monkeypatch):
    def key(scale):
        package = tmp_path / str(scale) / "ours"
        (package / "inner").mkdir(parents=True, exist_ok=True)
        (package / "kernels.py").write_text(statement)
        (package / "inner" / "middle.py").write_text("from .. import constants")
        (package / "constants.py").write_text(f"SCALE = {scale}")
        monkeypatch.setitem(cache_key.PACKAGE_FOLDERS, "ours", package)
        return cache_key.source_digest(package / "kernels.py")

    assert key(2) != key(3)
