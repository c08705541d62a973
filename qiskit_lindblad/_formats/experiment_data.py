"""The counts of Qiskit Experiments' sweeps and fine-amplitude trains, alone or in composite experiments."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit.library import SXGate, XGate

from .._support.words import described, listed
from .qiskit_results import parse_counts
from .tallies import Setting, Tallies

_SWEEPS = "T1", "T2Ramsey", "T2Hahn", "RamseyXY", "ZZRamsey"
# Each train's gate, unless that is an option, and its preparation.
_TRAINS = {"FineXAmplitude": (XGate(), "l"), "FineSXAmplitude": (SXGate(), "0"), "FineAmplitude": (None, "0")}
_APART = (
    "Qubits outside a sweep are taken to be in |0⟩, without an echo. Their ZZ shifts are then part of "
    "the detuning, and neighbours swept in parallel with other delays can shorten T2."
)


class _Sweep(NamedTuple):
    """One experiment's part of a circuit. It measures its first qubit into `clbit`."""

    qubits: tuple[int, ...]
    clbit: int
    setting: Setting
    # Whether the circuit reads the eigenvalue +1 as 1.
    inverted: bool = False
    # The gate that a train repeats.
    gate: Any = None


def read_experiments(source: Any) -> tuple[Tallies, list[int], dict[str, Any]]:
    """The counts, the job number of each setting, and what is known of their origin."""
    runs = list(source) if isinstance(source, list | tuple) else [source]
    circuits = [circuit for run in runs for circuit in _circuits(run)]
    if not circuits:
        raise ValueError("There is no ExperimentData to read.")
    backends = sorted({run.backend_name for run in runs if run.backend_name})
    if len(backends) > 1:
        raise ValueError(f"The experiments ran on different backends: {backends}.")
    qubits = tuple(dict.fromkeys(q for run in runs for q in run.metadata["physical_qubits"]))
    # Jobs are numbered as submitted; their results may have arrived in any order.
    used = dict.fromkeys(record.get("job_id") for record, _ in circuits)
    ids = [
        job for job in dict.fromkeys([*(job for run in runs for job in run.job_ids), *used]) if job in used
    ]

    groups = [(record, group) for record, sweeps in circuits for group in _in_step(sweeps)]
    tallies = Tallies([], [], [], [], qubits)
    for index, (record, group) in enumerate(groups):
        tallies.settings.append(_joined(group, qubits))
        places = [(sweep.clbit, sweep.inverted, qubits.index(sweep.qubits[0])) for sweep in group]
        for bits, count in parse_counts(record["counts"], f"The counts of setting {index}"):
            tallies.owners.append(index)
            tallies.outcomes.append(sum((bits >> clbit & 1 ^ flip) << place for clbit, flip, place in places))
            tallies.repeats.append(count)
    layer = _layer([sweep for _, sweeps in circuits for sweep in sweeps])
    apart = layer is None and any(len(_qubits(group)) < len(qubits) for _, group in groups)
    origin = {
        "layer": layer,
        "backend": next(iter(backends), None),
        "job_ids": tuple(filter(None, ids)),
        "notes": ((_APART,) if apart else ()),
        "measured_at": min(filter(None, map(measured_at, runs)), default=None),
    }
    return tallies, [ids.index(record.get("job_id")) for record, _ in groups], origin


def _layer(sweeps: list[_Sweep]) -> QuantumCircuit | None:
    """The gates that the trains repeat, if these are trains."""
    if all(sweep.gate is None for sweep in sweeps):
        return None
    gates = {sweep.qubits[0]: sweep.gate for sweep in sweeps}
    if any(sweep.gate is None or sweep.gate != gates[sweep.qubits[0]] for sweep in sweeps):
        raise ValueError(
            "Trains share no data with delays, or with another gate's on the same qubit. Read each apart."
        )
    layer = QuantumCircuit(max(gates) + 1)
    for qubit, gate in gates.items():
        layer.append(gate, [qubit])
    return layer


def measured_at(run: Any) -> datetime | None:
    """When an `ExperimentData` began to run, or else when it was started."""
    moment = getattr(run, "running_time", None) or getattr(run, "start_datetime", None)
    return moment.astimezone(UTC) if isinstance(moment, datetime) else None


def _circuits(run: Any) -> Iterator[tuple[dict, list[_Sweep]]]:
    if not hasattr(run, "block_for_results"):
        raise TypeError(
            f"Expected the ExperimentData that an experiment's run returns, not {described(run)}."
        )
    records = run.block_for_results().data()
    if not records:
        raise ValueError(f"The {run.experiment_type} experiment has no data. {run.errors()}".strip())
    for index, record in enumerate(records):
        if "counts" not in record:
            raise ValueError(
                f"Circuit {index} of the {run.experiment_type} experiment has no counts; run it with meas_level=2."
            )
        try:
            yield (
                record,
                list(_sweeps(run.experiment_type, run.experiment, run.metadata, record["metadata"], None)),
            )
        except KeyError as error:
            raise ValueError(
                f"Circuit {index} of the {run.experiment_type} experiment lacks the metadata {error}."
            ) from None


def _sweeps(
    kind: str, experiment: Any, facts: dict, circuit: dict, clbits: Sequence[int] | None
) -> Iterator[_Sweep]:
    """The parts of one circuit. `facts` is the experiment's metadata, and `clbits` says where its bits went."""
    if "component_types" not in facts:
        # A user may rename an experiment, or subclass it to change its circuits.
        name = kind if experiment is None else type(experiment).__name__
        read = _train if name in _TRAINS else _setting
        yield _Sweep(
            tuple(facts["physical_qubits"]),
            clbits[0] if clbits else 0,
            *read(name, experiment, facts, circuit),
        )
        return
    for slot, part in enumerate(circuit["composite_index"]):
        inner = circuit["composite_clbits"][slot] if "composite_clbits" in circuit else None
        yield from _sweeps(
            facts["component_types"][part],
            None if experiment is None else experiment.component_experiment(part),
            facts["component_metadata"][part],
            circuit["composite_metadata"][slot],
            [clbits[bit] for bit in inner] if clbits and inner else inner or clbits,
        )


def _train(kind: str, experiment: Any, facts: dict, circuit: dict) -> tuple[Setting, bool, Any]:
    gate, prep = _TRAINS[kind]
    if len(facts["physical_qubits"]) > 1:
        raise ValueError(
            f"Only a {kind} of one qubit can be read, not of {listed(facts['physical_qubits'])}."
        )
    if experiment is not None:
        gate = experiment.experiment_options.gate
    elif gate is None:
        raise _lost(kind, "gate")
    if circuit["series"] == "spam-cal":
        return Setting(0, str(circuit["xval"]), "Z", "I", (), "I"), False, gate
    return Setting(circuit["xval"], prep, "Z", "I", (), "I"), False, gate


def _lost(kind: str, option: str) -> ValueError:
    return ValueError(
        f"This {kind} data has lost its experiment, and does not record its {option}. Build the experiment as it was "
        "run, make ExperimentData(experiment=...), and pass data.data() to its add_data."
    )


def _setting(kind: str, experiment: Any, facts: dict, circuit: dict) -> tuple[Setting, bool]:
    """`sx` or `rx(π/2)` prepares the state l, and before a measurement it selects the basis Y."""
    if kind not in _SWEEPS:
        raise ValueError(f"Only {listed([*_SWEEPS, *_TRAINS])} experiments can be read, not {kind}.")
    time = float(circuit["xval"])
    if kind == "T1":
        return Setting(time, "1", "Z", "I", ()), False
    if kind == "T2Ramsey":
        return Setting(time, "l", "Y", "I", (math.tau * facts["osc_freq"] * time,)), False
    if experiment is None:
        raise _lost(kind, {"T2Hahn": "num_echoes", "RamseyXY": "osc_freq"}.get(kind, "num_rotations"))
    if kind == "RamseyXY":
        phase = math.tau * experiment.experiment_options.osc_freq * time - math.pi / 2 * (
            circuit["series"] == "Y"
        )
        return Setting(time, "l", "Y", "I", (phase,)), False
    if kind == "ZZRamsey":
        phases = math.tau * experiment.frequency() * time, 0.0
        return Setting(time, f"{circuit['series']}l", "IY", "XX", phases), False
    echoes = experiment.experiment_options.num_echoes
    if echoes > 1:
        raise ValueError(f"A setting has at most one echo, but this T2Hahn has num_echoes={echoes}.")
    # Without an echo, its last pulse is rx(−π/2).
    return Setting(time, "l", "Y", "X" if echoes else "I", ()), not echoes


def _in_step(sweeps: list[_Sweep]) -> Iterable[list[_Sweep]]:
    """Parallel sweeps with the same delay are one setting, which keeps their ZZ and correlations."""
    groups = defaultdict(list)
    for sweep in sweeps:
        groups[round(sweep.setting.time, 15)].append(sweep)
    return groups.values()


def _qubits(group: list[_Sweep]) -> list[int]:
    return [qubit for sweep in group for qubit in sweep.qubits]


def _joined(group: list[_Sweep], qubits: tuple[int, ...]) -> Setting:
    parts = [sweep.setting for sweep in group]
    joint = parts[0]._replace(
        prep="".join(part.prep for part in reversed(parts)),
        basis="".join(part.basis for part in reversed(parts)),
        paulis="".join(part.paulis for part in parts),
        echo="".join(part.echo for part in reversed(parts)),
        phases=tuple(phase for part in parts for phase in part.phases or [0.0] * len(part.prep)),
    )
    return joint.placed(map(qubits.index, _qubits(group)), len(qubits))
