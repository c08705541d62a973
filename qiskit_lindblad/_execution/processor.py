"""What a backend's public data says about the chosen qubits: their health, coupling and timing."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from .._data.device import Clock
from .._data.gates import Gate
from .._data.layer import check_within
from .._data.origin import Origin
from .._data.settings import Settings
from .._support.checks import check_qubits
from .._support.durations import seconds
from .._support.words import counted, listed
from .backends import is_ibm
from .workloads import IDLING, Workload, workload_of

# IBM marks a gate that failed its calibration with the error 1, and a readout error near ½ is a coin toss.
_WORST_GATE_ERROR = 0.5
_WORST_READOUT_ERROR = 0.4
# A window of more lifetimes than this is a slip of units, which would cost hours of the processor.
_MOST_LIFETIMES = 200
_USUAL_REP_DELAY = 250e-6
_FRACTIONAL = ("rzz", "rx")
_NOT_GATES = ("measure", "delay", "reset", "id", "if_else")


class Processor:
    """The chosen physical qubits of a backend. Without a backend, circuits are logical and times exact."""

    def __init__(
        self, backend: BackendV2 | None, qubits: Iterable[int] | None, workload: Workload = IDLING
    ) -> None:
        self.backend = backend
        self.workload = workload
        # Aer builds its target anew at each access.
        self.target: Target | None = None if backend is None else backend.target
        self.dt: float | None = None if self.target is None else self.target.dt
        self.notes: tuple[str, ...] = ()
        self.qubits = self._usable() if qubits is None else check_qubits(qubits, self._size())
        self.width = self._size() or max(self.qubits) + 1
        self._grid = self._least = 1
        if self.target is not None:
            rules = self.target.timing_constraints()
            self._grid = math.lcm(rules.granularity, rules.pulse_alignment, rules.acquire_alignment)
            self._least = max(-(-rules.min_length // self._grid), 1)

    def check(self) -> None:
        """Refuse qubits that cannot run the circuits, and warn of those that the calibration doubts."""
        self._check_delays()
        self._check_gates()
        for qubit in self.qubits:
            if reason := self._lack(qubit):
                raise ValueError(f"Qubit {qubit} of {self._name} cannot be used: {reason}.")
            if reason := self._doubt(qubit):
                self.notes += (f"Qubit {qubit} was asked for, although the backend reports {reason}.",)
                warnings.warn(self.notes[-1], stacklevel=2)
        if dead := self._dead_gates():
            self.notes += (
                f"The backend reports {counted(len(dead), 'gate')} as dead, with an error of {_WORST_GATE_ERROR} or "
                f"more: {listed(dead)}. Nothing can be learned or mitigated on a gate that really is.",
            )
            warnings.warn(self.notes[-1], stacklevel=2)

    def check_window(self, max_time: float, *, steps: int = 1) -> None:
        """Refuse a longest delay below `steps` times the shortest, or far beyond the qubits' lifetime."""
        if max_time < steps * self.shortest:
            raise ValueError(
                f"max_time={max_time:g} s is too short: the backend's shortest delay is "
                f"{self.shortest:.3g} s, and the window must be at least {steps * self.shortest:.3g} s."
            )
        if max_time > _MOST_LIFETIMES * self.lifetime:
            raise ValueError(
                f"max_time is in seconds, and a delay of {max_time:g} s is far beyond the qubits' longest T1 "
                f"of {self.lifetime:.3g} s. For {max_time:g} µs, give {max_time * 1e-6:g}."
            )

    @property
    def shortest(self) -> float:
        """The shortest delay above zero in seconds; 0 if there is no grid."""
        return self._least * self._grid * (self.dt or 0.0)

    @property
    def lifetime(self) -> float:
        """The longest T1 reported for the chosen qubits; infinite if there is none."""
        known = getattr(self.target, "qubit_properties", None)
        times = [getattr(known[qubit], "t1", None) for qubit in self.qubits] if known else []
        return max(filter(None, times), default=math.inf)

    def aligned(self, settings: Settings, *, latest: float = math.inf) -> Settings:
        """The settings with each length moved to the nearest that the backend runs, up to `latest`.

        Only 0 becomes 0. Each half of an echoed delay is a delay of its own.
        """
        depths = np.minimum(settings.depths, max(np.floor(latest), 1)).astype(np.int64)
        if not self.dt:
            return replace(settings, depths=depths)
        grid = self._grid * (1 + settings.echoes)
        step = grid * self.dt
        steps = np.maximum(np.minimum(np.rint(settings.delays / step), np.floor(latest / step)), self._least)
        return replace(
            settings, depths=depths, delays=np.where(settings.delays > 0, steps * grid * self.dt, 0.0)
        )

    def origin(self, seed: int | None) -> Origin:
        if self.target is None:
            return self.workload.recorded_in(Origin(self.qubits, seed=seed))
        pairs = {(min(edge), max(edge)) for edge in self.target.build_coupling_map() or ()}
        # A simulator that couples everything says nothing about which couplings to expect.
        unknown = not pairs or len(pairs) == math.comb(self.width, 2) > 1
        coupling = None if unknown else tuple(sorted(p for p in pairs if set(p) <= set(self.qubits)))
        step = self._grid * self.dt if self.dt else None
        return self.workload.recorded_in(
            Origin(self.qubits, self._name, seed, (), coupling, step, self.notes)
        )

    def clock(self) -> Clock:
        assert self.target is not None
        return Clock.of(self.target, self.qubits, self._grid, self._least * self._grid)

    def readout_errors(self) -> NDArray[np.float64]:
        """The reported readout error of each chosen qubit; NaN where there is none."""
        return np.array([self._properties("measure", qubit).error for qubit in self.qubits], dtype=float)

    def as_sent(self, gates: Iterable[Gate]) -> list[Gate]:
        """The gates with their delays on the backend's grid, and without those that pad other qubits."""
        kept = (gate for gate in gates if gate.name != "delay" or gate.qubits[0] in self.qubits)
        return [self._on_grid(gate) if gate.name == "delay" else gate for gate in kept]

    def as_supported(self, gate: Gate) -> Gate:
        """A symmetric gate in the direction that the target lists."""
        is_listed = self.target is None or self.target.instruction_supported(gate.name, gate.qubits)
        return gate if is_listed else gate._replace(qubits=gate.qubits[::-1])

    def is_dead(self, gate: Gate) -> bool:
        return (
            not gate.collapses and (self._properties(gate.name, *gate.qubits).error or 0) >= _WORST_GATE_ERROR
        )

    def gate_properties(self, gates: Iterable[Gate]) -> list[InstructionProperties]:
        """The reported error and duration of each."""
        return [self._properties(gate.name, *gate.qubits) for gate in gates]

    @property
    def rep_delay(self) -> float:
        """The backend's usual pause between shots, in seconds."""
        configuration = getattr(self.backend, "configuration", lambda: None)()
        return getattr(configuration, "default_rep_delay", None) or _USUAL_REP_DELAY

    def duration(self, circuit: QuantumCircuit) -> float:
        """The seconds that the slowest qubit spends on a circuit's one-qubit gates and measurement."""
        spent = dict.fromkeys(self.qubits, 0.0)
        for item in circuit.data:
            qubit = circuit.find_bit(item.qubits[0]).index
            spent[qubit] += self._properties(item.name, qubit).duration or 0.0
        return max(spent.values())

    def layer_duration(self, gates: Iterable[Gate]) -> float:
        """The seconds until the last of these gates ends, if each starts as soon as its qubits are free."""
        clocks = dict.fromkeys(self.qubits, 0.0)
        for gate in self.as_sent(gates):
            if gate.name == "delay":
                length = seconds(gate.params[0], str(gate.label), self.dt)
            else:
                length = self._properties(gate.name, *gate.qubits).duration or 0.0
            clocks |= dict.fromkeys(gate.qubits, max(clocks[qubit] for qubit in gate.qubits) + length)
        return max(clocks.values())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A plan that was pickled by release 0.2 has the layer in place of the workload.
        vars(self).update({"workload": workload_of(state.pop("layer", None))} | state)

    @property
    def _name(self) -> str:
        return "the sampler" if self.backend is None else str(self.backend.name)

    def _size(self) -> int | None:
        return None if self.target is None else self.target.num_qubits or None

    def _check_delays(self) -> None:
        waits = "delay" in self.workload.instructions
        if waits and self.target is not None and "delay" not in self.target.operation_names:
            raise ValueError(
                f"{self._name} has no delay instruction, so its qubits cannot be left idle; "
                f"it has {sorted(self.target.operation_names)}."
            )

    def _check_gates(self) -> None:
        sent = self.as_sent(self.workload.gates)
        for gate in sent:
            if hint := self._not_native(gate):
                raise ValueError(f"The layer has {gate}, which is not native to {self._name}. {hint}.")
        check_within(sent, self.qubits)
        for layer in self.workload.layers:
            layer.check_lasts_on(self.qubits)
        delays = [
            gate for gate in self.workload.gates if gate.name == "delay" and gate.qubits[0] in self.qubits
        ]
        if self.dt and (moved := [gate for gate in delays if not self._is_on_grid(gate)]):
            self.notes += (
                f"{counted(len(moved), 'delay')} of the layer had to be rounded to the backend's grid, such as "
                f"{moved[0].params[0]:g} {moved[0].label} to {self._on_grid(moved[0]).params[0]:g} dt.",
            )

    def _on_grid(self, delay: Gate) -> Gate:
        if not self.dt:
            return delay
        steps = seconds(delay.params[0], str(delay.label), self.dt) / self.dt / self._grid
        length = self._grid * max(round(steps), self._least) if steps else 0
        return delay._replace(params=(float(length),), label="dt")

    def _is_on_grid(self, delay: Gate) -> bool:
        asked, sent = (
            seconds(own.params[0], str(own.label), self.dt) for own in (delay, self._on_grid(delay))
        )
        return math.isclose(asked, sent, rel_tol=1e-9)

    def _dead_gates(self) -> list[Gate]:
        gates = self.workload.gates
        errors = (own.error or 0 for own in self.gate_properties(gates))
        return [gate for gate, error in zip(gates, errors, strict=True) if error >= _WORST_GATE_ERROR]

    def _not_native(self, gate: Gate) -> str | None:
        """What the backend has instead, if it lacks the gate."""
        target = self.target
        if target is None:
            return None
        if target.instruction_supported(gate.name, gate.qubits):
            return self._wrong_angle(gate, target)
        if len(gate.qubits) > 1 and target.instruction_supported(gate.name, gate.qubits[::-1]):
            return f"It has that gate on {list(gate.qubits[::-1])}"
        if gate.name in target:
            return f"It has no such {gate.name} on those qubits"
        gates = f"It has {sorted(name for name in target if not name.startswith(_NOT_GATES))}"
        if gate.name in _FRACTIONAL:
            return (
                f"{gates}. An IBM backend has {gate.name} only if it is loaded with use_fractional_gates=True"
            )
        return gates

    def _wrong_angle(self, gate: Gate, target: Target) -> str | None:
        is_taken = target.instruction_supported(gate.name, gate.qubits, parameters=list(gate.params) or None)
        # The service holds to these bounds whether or not the target lists them.
        if (
            gate.name == "rzz"
            and not 0 < gate.params[0] <= math.pi / 2
            and (is_ibm(self.backend) or not is_taken)
        ):
            return "Its rzz needs an angle in (0, π/2]. Transpile the layer, which folds the angle into that range"
        return None if is_taken else f"Its {gate.name} does not take that angle"

    def _usable(self) -> tuple[int, ...]:
        """The qubits that have one of the workload's gates, and all others that can be used."""
        self._check_delays()
        size = self.workload.default_width(self._size())
        if not size:
            raise ValueError(f"Give qubits: {self._name} does not say how many it has.")
        needed = {qubit for gate in self.workload.gates if gate.name != "delay" for qubit in gate.qubits}
        reasons = {q: None if q in needed else self._lack(q) or self._doubt(q) for q in range(size)}
        left_out = [f"{qubit} ({reason})" for qubit, reason in reasons.items() if reason]
        if len(left_out) == size:
            raise ValueError(f"{self._name} has no usable qubit: {', '.join(left_out[:5])}.")
        if left_out:
            self.notes = (f"Qubits left out as unusable: {', '.join(left_out)}.",)
        return tuple(qubit for qubit, reason in reasons.items() if not reason)

    def _gates(self, qubit: int) -> list[str]:
        target = self.target
        names = () if target is None else (n for n in target if target.instruction_supported(n, (qubit,)))
        return [name for name in names if not name.startswith(_NOT_GATES)]

    def _properties(self, name: str, *qubits: int) -> InstructionProperties:
        known = self.target is not None and name in self.target and self.target[name].get(qubits)
        return known or InstructionProperties()

    def _lack(self, qubit: int) -> str | None:
        if self.target is None:
            return None
        for name in self.workload.instructions:
            if not self.target.instruction_supported(name, (qubit,)):
                return f"no {name} instruction"
        return None if set(self._gates(qubit)) - {"rz"} else "no one-qubit gates"

    def _doubt(self, qubit: int) -> str | None:
        gates = self._gates(qubit)
        for name in ["sx"] if "sx" in gates else gates:
            if (error := self._properties(name, qubit).error or 0) >= _WORST_GATE_ERROR:
                return f"{name} error {error:.3g}"
        error = self._properties("measure", qubit).error or 0
        return f"readout error {error:.3g}" if error >= _WORST_READOUT_ERROR else None
