"""`learn_circuit` and `fit_circuit`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives import BaseSamplerV2

from ..._data.boxing import Boxing
from ..._data.shots import ShotData, check_shots
from ..._estimator.arguments import FitArguments
from ..._formats.archive import PathLike
from ..._run import measure_and_analyse
from ..layer.learning import analyse_layer
from .budget import CircuitBudget
from .result import CircuitResult

Circuits: TypeAlias = QuantumCircuit | Iterable[QuantumCircuit] | Iterable[CircuitInstruction]


class _Options(TypedDict, total=False):
    """The other keywords of `learn_circuit`, for type checkers."""

    shots: int
    seed: int | None
    sampler: BaseSamplerV2 | None
    checkpoint: PathLike | None
    slow_noise: bool | None
    progress: bool | None
    threads: int | None


@overload
def learn_circuit(
    backend: Any, circuits: Circuits, *, fit: Literal[True] = True, **options: Unpack[_Options]
) -> CircuitResult: ...
@overload
def learn_circuit(
    backend: Any, circuits: Circuits, *, fit: Literal[False], **options: Unpack[_Options]
) -> ShotData: ...
def learn_circuit(
    backend: Any,
    circuits: Circuits,
    *,
    shots: int = 1_000_000,
    seed: int | None = None,
    sampler: BaseSamplerV2 | None = None,
    checkpoint: PathLike | None = None,
    slow_noise: bool | None = None,
    progress: bool | None = None,
    threads: int | None = None,
    fit: bool = True,
) -> CircuitResult | ShotData:
    """Measure every distinct layer of a circuit, and return the noise maps that error mitigation needs.

    Half of the shots repeat each layer as `learn_layer` does, which gives its Lindbladian. The other half run it in
    twirled boxes, as the runtime's `Estimator` does, which gives the maps. All layers share the same jobs, in at most
    three rounds. If a layer is not Clifford, as with `rzz(θ)` or a measurement, there are no maps, and all shots
    repeat the layers.

    Args:
        backend: A `BackendV2`, a runtime `Session` or `Batch`, a sampler, or `None` with `sampler`.
        circuits: A transpiled circuit, several, or a list of boxes such as `Estimator.find_unique_layers` gives. A
            circuit without boxes is boxed as the `Estimator` does by default.
        shots: The whole budget for all layers, which is never exceeded.
        seed: Fixes the settings and, on a simulator, the shots. By default one is drawn and recorded.
        sampler: A `SamplerV2` to use in place of the backend's usual one.
        checkpoint: A file that records jobs and shots as they come. Repeating the call resumes from it.
        slow_noise: Whether to fit shot-to-shot frequency noise in each layer, as in `fit`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.
        fit: If False, only measure, and return the `ShotData` for `fit_circuit`.

    Returns:
        The `CircuitResult`, or with `fit=False` the shots.

    Raises:
        ValueError: A layer is not native, the circuit has control flow, or the run would outlast the
            account's quota. No shot has been spent.
        RunError: A job or the analysis failed. Its `data` holds the shots received.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn_circuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.cz(0, 1)
        >>> backend = LindbladSimulator(Lindbladian({}, {("ZZ", "ZZ"): 0.01}), layer=circuit)
        >>> box, noise_map = learn_circuit(backend, circuit, shots=20_000, seed=1).layer_noise_model[0]
        >>> print(box.name, f"{noise_map.rates.sum():.2f}")
        box 0.01
    """
    boxing = Boxing.of(circuits)
    budget = CircuitBudget(shots, seed, boxing.circuit, boxing.omissions)
    analysis = FitArguments(slow_noise=slow_noise, progress=progress, threads=threads)
    runner = budget.runner(backend, sampler, boxing.qubits, checkpoint, progress)
    outcome = measure_and_analyse(budget, runner, analysis, _analyse, fit=fit)
    return outcome if isinstance(outcome, ShotData) else replace(outcome, _instructions=boxing.instructions)


def fit_circuit(
    data: ShotData,
    *,
    slow_noise: bool | None = None,
    progress: bool | None = None,
    threads: int | None = None,
) -> CircuitResult:
    """Learn the noise of a circuit from stored shots, as `learn_circuit` does after measuring.

    Args:
        data: The shots of `learn_circuit`, which know their layers and boxes.
        slow_noise: Whether to fit shot-to-shot frequency noise in each layer, as in `fit`.
        progress: Whether to show progress. By default only slow work in a terminal or notebook does.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.

    Returns:
        The `CircuitResult`.

    Raises:
        ValueError: The shots are not those of `learn_circuit`, or the run stopped before it had any twirled box.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, fit_circuit, learn_circuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.cz(0, 1)
        >>> backend = LindbladSimulator(Lindbladian({}, {("ZZ", "ZZ"): 0.01}), layer=circuit)
        >>> data = learn_circuit(backend, circuit, shots=20_000, seed=1, fit=False)
        >>> len(fit_circuit(data).layers)
        1
    """
    analysis = FitArguments(slow_noise=slow_noise, progress=progress, threads=threads)
    if not isinstance(data, ShotData) or data._origin.circuit is None:
        check_shots(data)
        unit = data._settings.length_unit
        raise ValueError(f"These shots measure {unit.subject}, and have no boxes. Use {unit.fit_function}.")
    return _analyse(analysis, data)


def _analyse(analysis: FitArguments, data: ShotData) -> CircuitResult:
    from ..._inference.threads import numerical_work
    from .maps import fit_maps  # numba is slow to import

    circuit = data._origin.circuit
    assert circuit is not None
    settings = data._settings
    for layer in range(len(circuit.layers)):
        own = settings.twirled[(settings.layers == layer) & (settings.depths > 0)]
        if own.all() or not (own.any() or circuit.untwirlable):
            raise ValueError(
                f"These shots do not repeat layer {layer} both bare and twirled, so the run stopped early. Resume it "
                "from its checkpoint."
            )
    bare = tuple(
        analyse_layer(analysis, data._of_layer(layer, pooled=True)) for layer in range(len(circuit.layers))
    )
    if circuit.untwirlable:
        return CircuitResult(data, bare, None)
    with analysis._working(), numerical_work():
        maps = fit_maps(data, [result._fit for result in bare])
    return CircuitResult(data, bare, maps)
