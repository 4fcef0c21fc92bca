"""A cache of compiled code that is damaged, or cannot be written, costs only time."""

import os
import sys
from importlib import import_module

import pytest

SOURCE = "from odp.core.compiled import compiled\n\n\n@compiled\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Call a kernel as a new process would, and say whether it came from the cache."""
    monkeypatch.setenv("ODP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("numba.core.config.CACHE_LOCATOR_CLASSES", "", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "twice_kernel.py").write_text(SOURCE)

    def from_cache():
        sys.modules.pop("twice_kernel", None)
        twice = import_module("twice_kernel").twice
        assert twice(21) == 42
        return bool(twice.stats.cache_hits)

    return from_cache


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_was_cut_short_is_made_again(load, tmp_path, pattern):
    assert [load(), load()] == [False, True]
    (path,) = (tmp_path / "cache").rglob(pattern)
    os.truncate(path, path.stat().st_size // 2)
    assert [load(), load()] == [False, True]


def test_a_cache_that_cannot_be_written_is_named_once_and_no_other_is_used(load, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file")
    assert [load(), load()] == [False, False]
    assert caplog.text.count("ODP_CACHE") == 1
    assert not list(tmp_path.rglob("*.nbi"))
