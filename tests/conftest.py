import os
from pathlib import Path

import pytest

# The tests run in parallel processes, whose linear algebra would otherwise fight over the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Notebooks and commands import the checkout too, so that its kernels are compiled only once.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
)


def pytest_sessionstart(session):
    """Compile once and on two cores, before the workers start and would each do it."""
    if getattr(session.config.option, "numprocesses", None):
        from qiskit_lindblad._data.steps import DELAY, DEPTH
        from qiskit_lindblad._estimator import warm_up

        for unit in DELAY, DEPTH:
            warm_up.start(unit).join()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    studies = Path(__file__).with_name("studies.txt").read_text("utf-8").splitlines()
    for item in items:
        is_long = item.get_closest_marker("slow") or item.get_closest_marker("notebook")
        if is_long and (item.name in studies or item.originalname in studies):
            item.add_marker("study")
