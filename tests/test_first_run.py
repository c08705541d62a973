"""Compiling the kernels: without a cache, in the open, and while jobs wait."""

import errno
import gc
import sys
from importlib import import_module

import numba
import numpy as np
import pytest
from devices import ThirdParty
from layer_oracle import circuit
from numba.core import caching

from qiskit_lindblad import Lindbladian, LindbladSimulator, learn, learn_layer
from qiskit_lindblad._data.steps import DELAY, DEPTH
from qiskit_lindblad._estimator import warm_up
from qiskit_lindblad._kernels import compiled
from qiskit_lindblad._kernels.ahead import compile_ahead
from qiskit_lindblad._kernels.signatures import signature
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


@pytest.mark.slow
def test_the_kernels_are_compiled_while_a_device_s_jobs_wait(monkeypatch):
    started = []
    monkeypatch.setattr(warm_up, "start", started.append)
    learn(LindbladSimulator(Lindbladian({"Z": 1e4})), shots=2000, max_time=1e-5, fit=False)
    assert not started
    learn(ThirdParty(), [0], shots=2000, max_time=1e-5, fit=False)
    assert set(started) == {DELAY}
    learn_layer(ThirdParty(), circuit(1, ("sx", 0)), shots=3000, fit=False)
    assert set(started) == {DELAY, DEPTH}


@pytest.mark.slow
def test_fits_call_the_kernels_with_the_types_that_were_compiled_ahead():
    noisy = Lindbladian.from_t1_t2([60e-6] * 2, [50e-6] * 2, hamiltonian={"ZZ": 2e4})
    learn(LindbladSimulator(noisy), shots=5000, seed=0)
    layer = circuit(2, ("cz", 0, 1))
    learn_layer(LindbladSimulator(Lindbladian({"ZZ": 0.01}), layer=layer), layer, shots=5000, seed=0)
    for unit in DELAY, DEPTH:
        small, large = warm_up.kernels_for(unit)
        assert {kernel.__name__: kernel.signatures for kernel in small + large} == {
            kernel.__name__: [signature(kernel)] for kernel in small + large
        }


KERNELS = """
from qiskit_lindblad._kernels import Array2, kernel
import numpy as np

@kernel
def small(x: int) -> int:
    return x + 1

@kernel
def large(x: Array2[np.float32]) -> float:
    return x[0, 0]
"""


@pytest.mark.parametrize(
    ("executable", "loaded"), [(sys.executable, 1), ("no-such-python", 0)], ids=["ok", "failing"]
)
def test_a_second_process_compiles_the_large_kernels_or_else_this_one(
    executable, loaded, tmp_path, monkeypatch
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / f"kernels_{loaded}.py").write_text(KERNELS)
    module = import_module(f"kernels_{loaded}")
    compile_ahead([module.small], [module.large], with_helper=True)
    assert sum(module.large.stats.cache_hits.values()) == loaded
    assert module.large(np.full((1, 1), 2, np.float32)) == 2 and len(module.large.signatures) == 1
    assert gc.isenabled()
