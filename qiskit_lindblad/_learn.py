"""`learn`: a pilot, a main round and the likelihood analysis."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BaseSamplerV2

from ._data.shots import ShotData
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
    data = _measure(runner, budget)
    with runner.guard("The analysis"):
        return analysis.run(data)


def _measure(runner: Runner, budget: Budget) -> ShotData:
    from ._inference.time_scales import choose_window  # numba is slow to import

    device, seed = runner.device, runner.record.origin.seed
    rng = np.random.default_rng(seed)
    if budget.max_time is not None:
        return runner.run(0, budget.main(device, rng, budget.max_time))
    pilot = runner.run(0, budget.pilot(device, rng))
    with runner.guard("The analysis of the pilot"):
        main = budget.main(device, rng, choose_window(pilot), spent=pilot.total_shots)
    return runner.run(1, main)
