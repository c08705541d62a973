"""Compiling the kernels: without a cache, in the open, and while jobs wait."""

import errno

import numba
import pytest
from devices import ThirdParty
from numba.core import caching

from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
from qiskit_lindblad._estimator import warm_up
from qiskit_lindblad._forward import idle
from qiskit_lindblad._kernels import compiled
from qiskit_lindblad._support import progress


def double(number):
    return 2 * number


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "read-only")

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert compiled()(double)(4) == 8


def test_a_kernel_runs_on_a_full_disk(monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(caching.IndexDataCacheFile, "save", refuse)
    assert compiled()(double)(4) == 8


@pytest.mark.parametrize(("shown", "count"), [(True, 1), (False, 0)])
def test_compiling_is_announced_once_where_progress_is_shown(shown, count, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_announced", type(progress._announced)())
    monkeypatch.setattr(double, "__module__", "qiskit_lindblad._kernels")
    with progress.announcing_compilation(shown):
        assert numba.njit(double)(1) + numba.njit(double)(1.5) == 5
    assert capsys.readouterr().err.count("Compiling") == count


def test_the_kernels_are_compiled_while_a_device_s_jobs_wait(monkeypatch):
    started = []
    with monkeypatch.context() as patch:
        patch.setattr(warm_up, "start", lambda: started.append(True))
        learn(LindbladSimulator(Lindbladian({"Z": 1e4})), shots=2000, max_time=1e-5, fit=False)
        assert not started
        learn(ThirdParty(), [0], shots=2000, max_time=1e-5, fit=False)
        assert started
    reached = []
    kernel = idle._respond
    monkeypatch.setattr(idle, "_respond", lambda *arguments: reached.append(True) or kernel(*arguments))
    warm_up.start.__wrapped__().join()
    assert reached
