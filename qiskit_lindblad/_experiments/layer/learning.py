"""`learn_layer` and `fit_layer`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives import BaseSamplerV2

from ..._data.boxes import read_layer
from ..._data.layer import check_within
from ..._data.settings import Settings
from ..._data.shots import ShotData, check_shots
from ..._data.steps import DEPTH
from ..._estimator.arguments import FitArguments
from ..._formats.archive import PathLike
from ..._run import measure_and_analyse
from .budget import LayerBudget
from .result import LayerResult


class _Options(TypedDict, total=False):
    """The other keywords of `learn_layer`, for type checkers."""

    ideal: QuantumCircuit | CircuitInstruction | None
    shots: int
    seed: int | None
    sampler: BaseSamplerV2 | None
    checkpoint: PathLike | None
    slow_noise: bool | None
    preparation_error: ArrayLike | None
    progress: bool | None
    threads: int | None


@overload
def learn_layer(
    backend: Any,
    layer: QuantumCircuit | CircuitInstruction,
    qubits: Iterable[int] | None = None,
    *,
    fit: Literal[True] = True,
    **options: Unpack[_Options],
) -> LayerResult: ...
@overload
def learn_layer(
    backend: Any,
    layer: QuantumCircuit | CircuitInstruction,
    qubits: Iterable[int] | None = None,
    *,
    fit: Literal[False],
    **options: Unpack[_Options],
) -> ShotData: ...
def learn_layer(
    backend: Any,
    layer: QuantumCircuit | CircuitInstruction,
    qubits: Iterable[int] | None = None,
    *,
    ideal: QuantumCircuit | CircuitInstruction | None = None,
    shots: int = 1_000_000,
    seed: int | None = None,
    sampler: BaseSamplerV2 | None = None,
    checkpoint: PathLike | None = None,
    slow_noise: bool | None = None,
    preparation_error: ArrayLike | None = None,
    progress: bool | None = None,
    threads: int | None = None,
    fit: bool = True,
) -> LayerResult | ShotData:
    """Measure a layer of gates and return the generator of its error, with error bars.

    The noisy layer is taken to be exp(L) ∘ U: the ideal gates U, and then their error. The layer is repeated
    with sixteen patterns of Pauli pulses in between, which together amplify every term of L. A pilot chooses the
    depths. On up to eight qubits, the last round is chosen from a fit of those before.

    Args:
        backend: A `BackendV2`, a runtime `Session` or `Batch`, a sampler, or `None` with `sampler`.
        layer: Native gates, delays, measurements and resets on the backend's physical qubits, which join them in
            pairs at most. It may also be a box instruction. If that is twirled, its one-qubit gates on the side of its
            dressing belong to the dressing, and are left out.
        qubits: The physical qubit at each position: those of the gates, and any spectators. By default all
            qubits of a box; or of a circuit, less the spectators that are unusable.
        ideal: The gates U that `layer` should be, if that is not what it says. With the original layer
            here, a `corrected_layer()` is measured again.
        shots: The whole budget, which is never exceeded.
        seed: Fixes the settings and, on a simulator, the shots. By default one is drawn and recorded.
        sampler: A `SamplerV2` to use in place of the backend's usual one.
        checkpoint: A file that records jobs and shots as they come. Repeating the call resumes from it.
        slow_noise: Whether to fit shot-to-shot frequency noise, as in `fit`.
        preparation_error: The known probability of preparing the opposite state, as in `fit`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.
        fit: If False, only measure, and return the `ShotData` for `fit_layer`.

    Returns:
        The `LayerResult`, or with `fit=False` the shots.

    Raises:
        ValueError: The layer is not native, has control flow or joins three qubits; or the run would outlast
            the account's quota. No shot has been spent.
        RunError: A job or the analysis failed. Its `data` holds the shots received.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn_layer
        >>> layer = QuantumCircuit(2)
        >>> _ = layer.cz(0, 1)
        >>> error = Lindbladian({"ZZ": 0.004}, {("IZ", "IZ"): 0.002, ("ZI", "ZI"): 0.003})
        >>> result = learn_layer(LindbladSimulator(error, layer=layer), layer, shots=50_000, seed=1)
        >>> print(f"{result.hamiltonian_terms['ZZ'].value:.3f}, {result.infidelity.value:.3f}")
        0.004, 0.005
    """
    gates, box_qubits = read_layer(layer, to_run=True, ideal=ideal)
    budget = LayerBudget(shots, seed, gates)
    analysis = FitArguments(
        slow_noise=slow_noise, preparation_error=preparation_error, progress=progress, threads=threads
    )
    runner = budget.runner(backend, sampler, box_qubits if qubits is None else qubits, checkpoint, progress)
    return measure_and_analyse(budget, runner, analysis, analyse_layer, fit=fit)


def fit_layer(
    data: ShotData,
    layer: QuantumCircuit | CircuitInstruction | None = None,
    *,
    ideal: QuantumCircuit | CircuitInstruction | None = None,
    slow_noise: bool | None = None,
    preparation_error: ArrayLike | None = None,
    progress: bool | None = None,
    threads: int | None = None,
) -> LayerResult:
    """Learn the error of a layer of gates from stored shots, as `learn_layer` does after measuring.

    Args:
        data: Shots at several depths: from `learn_layer`, from a table with a column `depth`, or built with
            `paulis=`. Times that are all whole numbers are taken for depths too.
        layer: Any gates that join qubits in pairs at most. The circuit's qubit q is the physical qubit q
            of `data.qubits`. The shots of `learn_layer` know their layer, and need none.
        ideal: The gates that `layer` should be, as in `learn_layer`.
        slow_noise: Whether to fit shot-to-shot frequency noise, as in `fit`.
        preparation_error: The known probability of preparing the opposite state, as in `fit`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.

    Returns:
        The `LayerResult`.

    Raises:
        ValueError: The data hold delays, or the layer joins three qubits, lies on other qubits, or is not theirs.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, fit_layer, learn_layer
        >>> layer = QuantumCircuit(1)
        >>> _ = layer.sx(0)
        >>> backend = LindbladSimulator(Lindbladian({"X": 0.003}, {("X", "X"): 1e-3}), layer=layer)
        >>> data = learn_layer(backend, layer, shots=50_000, seed=1, fit=False)
        >>> print(f"{fit_layer(data, layer).hamiltonian_terms['X'].value:.3f}")
        0.003
    """
    analysis = FitArguments(
        slow_noise=slow_noise, preparation_error=preparation_error, progress=progress, threads=threads
    )
    check_shots(data)
    settings = _as_depths(data._settings)
    recorded = data._origin.layer
    if not settings.depths.any():
        raise ValueError("Every depth is zero, so the shots say nothing about the layer.")
    if layer is None and ideal is not None:
        raise ValueError("ideal says what a layer should do, so it needs that layer too.")
    if (given := recorded if layer is None else read_layer(layer, to_run=False, ideal=ideal)[0]) is None:
        raise ValueError("These shots do not record their layer. Give it as a QuantumCircuit.")
    if recorded is None:
        check_within(given.gates, data.qubits)
    given.check_lasts_on(data.qubits)
    # This also refuses a gate of which the shots hold one qubit only.
    if given.on(data.qubits) != (recorded or given).on(data.qubits):
        raise ValueError(
            f"The shots are of another layer, with {(recorded or given).gates[0]} among its gates."
        )
    return analyse_layer(
        analysis, replace(data, _settings=settings, _origin=replace(data._origin, layer=recorded or given))
    )


def _as_depths(settings: Settings) -> Settings:
    """A table may give depths under the name of times, which are then all whole numbers."""
    if settings.length_unit is DEPTH:
        return settings
    for delay in settings.delays[settings.delays % 1 != 0][:1]:
        raise ValueError(
            f"These shots have delays, such as {delay:g} s, and no depths. Use fit for idle qubits, or name a "
            "table's column depth."
        )
    return settings.repeating(settings.delays, np.zeros_like(settings.axes))


def analyse_layer(analysis: FitArguments, data: ShotData) -> LayerResult:
    from .trains import layer_strategy  # numba is slow to import

    return LayerResult(analysis._analyse(data, layer_strategy), data)
