"""`learn_device` and `fit_device`."""

from collections.abc import Iterable
from typing import Any, Literal, TypedDict, Unpack, overload

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from ..._data.shots import ShotData, check_shots
from ..._estimator.arguments import FitArguments
from ..._formats.archive import PathLike
from ..._run import measure_and_analyse
from ..idle.result import LindbladResult
from ..layer.result import LayerResult
from .budget import DeviceBudget
from .result import DeviceModel


class _Options(TypedDict, total=False):
    """The other keywords of `learn_device`, for type checkers."""

    shots: int
    seed: int | None
    sampler: BaseSamplerV2 | None
    checkpoint: PathLike | None
    progress: bool | None
    threads: int | None


@overload
def learn_device(
    backend: Any,
    qubits: Iterable[int] | None = None,
    circuits: QuantumCircuit | Iterable[QuantumCircuit] | None = None,
    *,
    fit: Literal[True] = True,
    **options: Unpack[_Options],
) -> DeviceModel: ...
@overload
def learn_device(
    backend: Any,
    qubits: Iterable[int] | None = None,
    circuits: QuantumCircuit | Iterable[QuantumCircuit] | None = None,
    *,
    fit: Literal[False],
    **options: Unpack[_Options],
) -> ShotData: ...
def learn_device(
    backend: Any,
    qubits: Iterable[int] | None = None,
    circuits: QuantumCircuit | Iterable[QuantumCircuit] | None = None,
    *,
    shots: int = 1_000_000,
    seed: int | None = None,
    sampler: BaseSamplerV2 | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    threads: int | None = None,
    fit: bool = True,
) -> DeviceModel | ShotData:
    """Measure idle qubits and every instruction in one run, and return a model that predicts circuits.

    It learns `sx`, `x` and every two-qubit gate between the qubits, and whatever else the circuits hold, such as `rzz`
    and measurements or resets within a circuit. All share the same jobs, in at most three rounds.

    Args:
        backend: A `BackendV2` that publishes the durations of its instructions, or a `Session`, `Batch` or sampler
            on one.
        qubits: The physical qubits. By default those of the circuits, or else all that are usable.
        circuits: One or several, transpiled for the backend. They say what else to learn, and what matters most.
        shots: The whole budget, which is never exceeded.
        seed: Fixes the settings and, on a simulator, the shots. By default one is drawn and recorded.
        sampler: A `SamplerV2` to use in place of the backend's usual one.
        checkpoint: A file that records jobs and shots as they come. Repeating the call resumes from it.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.
        fit: If False, only measure, and return the `ShotData` for `fit_device`.

    Returns:
        The `DeviceModel`, or with `fit=False` the shots.

    Raises:
        ValueError: A circuit is not transpiled or has control flow, the backend publishes no durations, or the run
            would outlast the account's quota. No shot has been spent.
        RunError: A job or the analysis failed. Its `data` holds the shots received.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_lindblad import learn_device
        >>> backend = AerSimulator.from_backend(GenericBackendV2(2, seed=1))
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.sx(0), circuit.measure(0, 0)
        >>> model = learn_device(backend, circuits=circuit, shots=13_000, seed=1)
        >>> model.probabilities(circuit).value.round(1)
        array([0.5, 0.5])
    """
    budget = DeviceBudget.of(backend, sampler, qubits, circuits, shots, seed, checkpoint)
    analysis = FitArguments(progress=progress, threads=threads)
    runner = budget.runner(backend, sampler, budget.qubits, checkpoint, progress)
    return measure_and_analyse(budget, runner, analysis, _analyse, fit=fit)


def fit_device(data: ShotData, *, progress: bool | None = None, threads: int | None = None) -> DeviceModel:
    """Learn the model of a device from stored shots, as `learn_device` does after measuring.

    Args:
        data: The shots of `learn_device`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.

    Returns:
        The `DeviceModel`.

    Raises:
        ValueError: The shots are not those of `learn_device`.

    Example:
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_lindblad import fit_device, learn_device
        >>> backend = AerSimulator.from_backend(GenericBackendV2(2, seed=1))
        >>> data = learn_device(backend, [0], shots=13_000, seed=1, fit=False)
        >>> list(fit_device(data).gates)
        [('sx', (0,)), ('x', (0,))]
    """
    analysis = FitArguments(progress=progress, threads=threads)
    if not isinstance(data, ShotData) or data._origin.device is None:
        check_shots(data)
        unit = data._settings.length_unit
        raise ValueError(
            f"These shots measure {unit.subject}, and not a whole device. Use {unit.fit_function}."
        )
    return _analyse(analysis, data)


def _analyse(analysis: FitArguments, data: ShotData) -> DeviceModel:
    from ..._inference.known import Known  # numba is slow to import
    from ..layer.strategy import LayerSearch
    from ..sweeps.strategy import idle_strategy
    from .sharing import known_to_layer
    from .spam import with_spam_of

    run = data._origin.device
    assert run is not None
    settings = data._settings
    repeated = set(settings.layers[~settings.waits & (settings.depths > 0)].tolist())
    if len(repeated) < len(run.layers) or not settings.delays.any():
        raise ValueError(
            "These shots lack a part of their run, which stopped early. Resume it from its checkpoint."
        )
    idling = data._of_idling()
    # The joint outcomes of five qubits take ten times as long as their pairs, and show a prediction nothing more.
    idle = analysis._analyse(idling, idle_strategy, Known(by_pairs=True))
    of_layers = FitArguments(slow_noise=False, progress=analysis._progress, threads=analysis._threads)
    layers: list[LayerResult] = []
    fits = []
    for index in range(len(run.layers)):
        known = known_to_layer(run, index, idle, layers[0]._fit if layers else None)
        own = data._of_layer(index)
        layers.append(LayerResult(of_layers._analyse(own, LayerSearch, known), own))
        # A measurement or a reset has flips of its own, which look like SPAM errors.
        fits += [] if run.layers[index].gates[0].collapses else [(layers[-1]._fit, known)]
    return DeviceModel(data, LindbladResult(with_spam_of(idle, fits), idling), tuple(layers))
