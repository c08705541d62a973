"""Fits share BLAS with each other and with the user."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.devices import measure, transmons
from qiskit_lindblad import fit
from qiskit_lindblad._inference import threads


def blas_threads():
    """Those of the libraries that can run in threads at all."""
    libraries = (library for library in threadpool_info() if library["user_api"] == "blas")
    return {own["num_threads"] for own in libraries if own.get("threading_layer") != "disabled"}


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 4)


def test_a_blas_that_is_built_for_one_thread_limits_nothing(monkeypatch):
    libraries = [{"num_threads": 1}, {"num_threads": 3}]
    monkeypatch.setattr(threads._BLAS._libraries, "info", lambda: libraries)
    assert threads.thread_count() == 3


def test_fits_that_overlap_give_blas_back_as_they_found_it():
    first, second = threads.numerical_work(), threads.numerical_work()
    with threadpool_limits(2):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        assert threads.thread_count() == 2
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


@pytest.mark.parametrize(
    ("limit", "asked", "ours", "of_blas"), [(1, None, 1, 1), (2, None, 2, 2), (2, 1, 1, 1), (1, 3, 3, 1)]
)
def test_the_user_s_limits_hold(limit, asked, ours, of_blas):
    # Every thread has to arrive before any goes on.
    barrier = threading.Barrier(ours, timeout=20)

    def work(_):
        barrier.wait()
        return threading.get_ident()

    with threadpool_limits(limit), threads.thread_limit(asked), threads.numerical_work():
        assert len(set(threads.threaded(work, range(4 * ours)))) == ours
        with threads.threaded_blas():
            assert blas_threads() == {of_blas}
        assert blas_threads() == {1}


@pytest.mark.slow
def test_two_fits_at_once_agree_with_one_on_a_single_thread():
    rng = np.random.default_rng(0)
    data = measure(transmons(6, rng), 60e-6, 400, 50, rng)
    alone = fit(data, threads=1).parameters
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: fit(data, threads=2).parameters, range(2)))
        assert blas_threads() == {2}
    for parameters in results:
        assert parameters.keys() == alone.keys()
        assert all(abs(parameters[name].value - own.value) <= 0.1 * own.stderr for name, own in alone.items())


@pytest.mark.parametrize("count", [0, 1.5, "all"])
def test_a_wrong_number_of_threads_is_refused(count):
    with pytest.raises(ValueError, match="threads"):
        fit(None, threads=count)
