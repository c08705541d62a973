"""`learn`: up to three rounds of shots, and the likelihood analysis."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, Literal, TypedDict, Unpack, overload

from numpy.typing import ArrayLike
from qiskit.primitives import BaseSamplerV2

from ._data.shots import ShotData
from ._experiments.idle.budget import IdleBudget
from ._experiments.idle.result import LindbladResult
from ._fit import LikelihoodAnalysis
from ._formats.archive import PathLike
from ._model.lindbladian import Lindbladian
from ._run import measure_and_analyse


class _Options(TypedDict, total=False):
    """The other keywords of `learn`, for type checkers."""

    shots: int
    seed: int | None
    sampler: BaseSamplerV2 | None
    max_time: float | None
    echo: bool | None
    precision: float | None
    checkpoint: PathLike | None
    start: Lindbladian | None
    slow_noise: bool | None
    preparation_error: ArrayLike | None
    progress: bool | None
    threads: int | None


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
    precision: float | None = None,
    checkpoint: PathLike | None = None,
    start: Lindbladian | None = None,
    slow_noise: bool | None = None,
    preparation_error: ArrayLike | None = None,
    progress: bool | None = None,
    threads: int | None = None,
    fit: bool = True,
) -> LindbladResult | ShotData:
    """Measure idle qubits and return their Lindbladian, with error bars.

    A pilot of a few percent of the shots finds the time scale, and a survey finds the terms. The last round
    then spends most of the shots on the settings that tell most about them, and measures each qubit's population and
    echo around their own 1/e times. A small budget has no survey.

    Args:
        backend: A `BackendV2`, a runtime `Session` or `Batch`, a sampler, or `None` with `sampler`.
        qubits: The physical qubit at each position. By default all that are usable.
        shots: The whole budget, which is never exceeded.
        seed: Fixes the settings and, on a simulator, the shots. By default one is drawn and recorded.
        sampler: A `SamplerV2` to use in place of the backend's usual one.
        max_time: The longest delay in seconds. It replaces the pilot, so the run waits in a queue once.
            The settings are then chosen from `start`, or else from the backend's calibration.
        echo: False sends no echo at all, so that `t2_echo` is only inferred. Otherwise some settings give an `x` half
            way to one colour of the coupling graph at a time, which undoes slow noise and the ZZ shifts.
        precision: A wanted standard error for every coefficient, in rad/s and 1/s. Only the shots that it needs
            are spent, up to `shots`. A warning says if it was missed.
        checkpoint: A file that records jobs and shots as they come. Repeating the call resumes from it.
        start: A model to start the search from, as in `fit`.
        slow_noise: Whether to fit shot-to-shot frequency noise, as in `fit`.
        preparation_error: The known probability of preparing the opposite state, as in `fit`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.
        fit: If False, only measure, and return the `ShotData` for `fit`. A session is billed while it is open,
            so close it before fitting.

    Returns:
        The `LindbladResult`, or with `fit=False` the shots.

    Raises:
        ValueError: The run would outlast the account's quota. The message names a budget that fits.
        RunError: A job or the analysis failed. Its `data` holds the shots received.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> print(f"{result.t1_decay[0].value * 1e3:.1f} ms", result.quality.ok)
        0.1 ms True
    """
    budget = IdleBudget(shots, seed, max_time, echo, start, precision)
    analysis = LikelihoodAnalysis(
        start=start,
        search=True,
        slow_noise=slow_noise,
        preparation_error=preparation_error,
        progress=progress,
        threads=threads,
    )
    runner = budget.runner(backend, sampler, qubits, checkpoint, progress)
    result = measure_and_analyse(budget, runner, analysis, LikelihoodAnalysis.run, fit=fit)
    if isinstance(result, LindbladResult) and budget.precision is not None:
        _warn_if_imprecise(result, budget.precision, budget.shots)
    return result


def _warn_if_imprecise(result: LindbladResult, precision: float, budget: int) -> None:
    errors = [
        complex(e.stderr)
        for terms in (result.hamiltonian_terms, result.dissipator_terms)
        for e in terms.values()
    ]
    if (worst := max((max(error.real, error.imag) for error in errors), default=0)) > precision:
        spent = result.data.total_shots
        remedy = (
            f"That needs about {spent * (worst / precision) ** 2:.2g} in all." if worst < math.inf else ""
        )
        warnings.warn(
            f"The largest error bar is {worst:.3g}, not the precision of {precision:g}, after {spent:,} of the "
            f"{budget:,} shots. {remedy}",
            stacklevel=3,
        )
