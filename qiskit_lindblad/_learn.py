"""`learn`: a pilot, a main round and the likelihood analysis."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal, TypedDict, Unpack, overload

from numpy.typing import ArrayLike
from qiskit.primitives import BaseSamplerV2

from ._data.shots import ShotData
from ._execution.budget import Budget
from ._execution.ibm import BILLED_SESSION
from ._execution.rehearsal import Rehearsal, choose_prior
from ._fit import LikelihoodAnalysis
from ._formats.archive import PathLike
from ._model.lindbladian import Lindbladian
from ._results.result import LindbladResult
from ._support.checks import check_flag


class _Options(TypedDict, total=False):
    """The other keywords of `learn`, for type checkers."""

    shots: int
    seed: int | None
    sampler: BaseSamplerV2 | None
    max_time: float | None
    echo: bool | None
    checkpoint: PathLike | None
    start: Lindbladian | None
    slow_noise: bool | None
    preparation_error: ArrayLike | None
    progress: bool | None


@overload
def learn(
    backend: Any,
    qubits: Iterable[int] | None = None,
    *,
    fit: Literal[True] = True,
    **options: Unpack[_Options],
) -> LindbladResult: ...
@overload
def learn(
    backend: Any, qubits: Iterable[int] | None = None, *, fit: Literal[False], **options: Unpack[_Options]
) -> ShotData: ...
def learn(
    backend: Any,
    qubits: Iterable[int] | None = None,
    *,
    shots: int = 1_000_000,
    seed: int | None = None,
    sampler: BaseSamplerV2 | None = None,
    max_time: float | None = None,
    echo: bool | None = None,
    checkpoint: PathLike | None = None,
    start: Lindbladian | None = None,
    slow_noise: bool | None = None,
    preparation_error: ArrayLike | None = None,
    progress: bool | None = None,
    fit: bool = True,
) -> LindbladResult | ShotData:
    """Measure idle qubits and return their Lindbladian, with error bars.

    A pilot of a few percent of the shots finds the time scale, and a main round spends the rest.

    Args:
        backend: A `BackendV2`, a runtime `Session` or `Batch`, a sampler, or `None` with `sampler`.
        qubits: The physical qubit at each position. By default all that are usable.
        shots: The whole budget, which is never exceeded.
        seed: Fixes the settings and, on a simulator, the shots. By default one is drawn and recorded.
        sampler: A `SamplerV2` to use in place of the backend's usual one.
        max_time: The longest delay in seconds. It replaces the pilot, so the run waits in a queue once.
        echo: Whether nearly half of the settings have an `x` on every qubit half way, which cancels slow noise.
            By default they do only if a survey shows such noise; True and False save that third wait in the queue.
        checkpoint: A file that records jobs and shots as they come. Repeating the call resumes from it.
        start: A model to start the search from, as in `fit`.
        slow_noise: Whether to fit shot-to-shot frequency noise, as in `fit`.
        preparation_error: The known probability of preparing the opposite state, as in `fit`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        fit: If False, only measure, and return the `ShotData` for `fit`. A session is billed while it is open,
            so close it before fitting.

    Raises:
        ValueError: The run would outlast the account's quota. The message names a budget that fits.
        RunError: A job or the analysis failed. Its `data` holds the shots received.
    """
    budget = Budget.checked(shots, max_time, seed, echo)
    analysis = LikelihoodAnalysis(
        start=start,
        search=True,
        slow_noise=slow_noise,
        preparation_error=preparation_error,
        progress=progress,
    )
    runner = budget.runner(backend, sampler, qubits, checkpoint, progress)
    analysis._check_width(len(runner.device.qubits))
    if (quota := runner.quota()) is not None and not runner.record.begun:
        rehearsal = Rehearsal.of(runner, budget, choose_prior(start, runner.device)[0])
        if refusal := rehearsal.refusal(quota):
            raise refusal
    if check_flag(fit, "fit") and runner.is_billed_while_idle():
        warnings.warn(BILLED_SESSION, stacklevel=2)
    data = budget.spend(runner)
    if not fit:
        return data
    with runner.guard("The analysis"):
        return analysis.run(data)
