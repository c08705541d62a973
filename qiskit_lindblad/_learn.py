"""`learn`: a pilot, a main round and the likelihood analysis."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike
from qiskit.primitives import BaseSamplerV2

from ._data.shots import ShotData
from ._design.planner import Planner
from ._design.rounds import Round
from ._execution.budget import Budget
from ._execution.runner import Runner
from ._fit import LikelihoodAnalysis
from ._formats.archive import PathLike
from ._model.lindbladian import Lindbladian
from ._results.result import LindbladResult


def learn(
    backend: Any,
    qubits: Iterable[int] | None = None,
    *,
    shots: int = 1_000_000,
    seed: int | None = None,
    sampler: BaseSamplerV2 | None = None,
    max_time: float | None = None,
    checkpoint: PathLike | None = None,
    start: Lindbladian | None = None,
    slow_noise: bool | None = None,
    preparation_error: ArrayLike | None = None,
    progress: bool | None = None,
) -> LindbladResult:
    """Measure idle qubits and return their Lindbladian, with error bars.

    A pilot of a few percent of the shots finds the time scale, and a main round spends the rest.

    Args:
        backend: A `BackendV2`, a runtime `Session` or `Batch`, a sampler, or `None` with `sampler`.
        qubits: The physical qubit at each position. By default all that are usable.
        shots: The whole budget, which is never exceeded.
        seed: Fixes the settings and, on a simulator, the shots. By default one is drawn and recorded.
        sampler: A `SamplerV2` to use in place of the backend's usual one.
        max_time: The longest delay in seconds. It replaces the pilot, so the run waits in a queue once.
        checkpoint: A file that records jobs and shots as they come. Repeating the call resumes from it.
        start: A model to start the search from, as in `fit`.
        slow_noise: Whether to fit shot-to-shot frequency noise, as in `fit`.
        preparation_error: The known probability of preparing the opposite state, as in `fit`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.

    Raises:
        RunError: A job or the analysis failed. Its `data` holds the shots received.
    """
    budget = Budget.checked(shots, max_time, seed)
    analysis = LikelihoodAnalysis(
        start=start,
        search=True,
        slow_noise=slow_noise,
        preparation_error=preparation_error,
        progress=progress,
    )
    runner = budget.runner(backend, sampler, qubits, checkpoint, progress)
    analysis._check_width(len(runner.device.qubits))
    data = _measure(runner, budget.planner(runner))
    with runner.guard("The analysis"):
        return analysis.run(data)


def _measure(runner: Runner, planner: Planner) -> ShotData:
    done: list[Round] = []
    data = None
    while True:
        with runner.guard("The choice of the next round"):
            plan = planner.next_round(done, data)
        if plan is None:
            assert data is not None
            return data
        data = runner.run(len(done), plan)
        done.append(plan)
