"""The kernels' cache on disk outlives the release that wrote it."""

import pickle
import runpy

import numba
import pytest

SOURCE = """
from qiskit_lindblad._kernels import kernel

@kernel
def doubled(x):
    return 2 * x
"""


@pytest.mark.parametrize("index", [b"cqiskit_lindblad._gone\nCone\n.", b"\x80\x04"], ids=["moved", "cut"])
def test_an_unreadable_cache_is_compiled_anew_and_replaced(index, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (file := tmp_path / "doubling.py").write_text(SOURCE)

    def cache_hits():
        doubled = runpy.run_path(str(file), run_name=__name__)["doubled"]
        assert doubled(2) == 4
        return sum(doubled.stats.cache_hits.values())

    assert cache_hits() == 0
    (stored,) = tmp_path.rglob("*.nbi")
    stored.write_bytes(pickle.dumps(numba.__version__) + index)
    assert [cache_hits(), cache_hits()] == [0, 1]
