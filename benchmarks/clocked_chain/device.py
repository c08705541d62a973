"""What the clocked chain is, as numbers. Nothing here simulates it.

| Part      | Size                                                                                                    |
|-----------|---------------------------------------------------------------------------------------------------------|
| idle      | T1 100 to 250 µs; T2 0.6 to 1.2 T1; detunings ±2 to 10 kHz; ZZ 4 to 12 kHz, and 1 kHz between the ends  |
| slow      | a Gaussian detuning of rms 1 to 3 kHz, new in each shot                                                 |
| `sx`, `x` | 32 ns; depolarising 1 to 3e-4; `sx` off by 0.01 rad rms in angle and axis, `x` by 15 to 20 mrad         |
| `cz`      | 64 ns; uneven Pauli noise 1 to 3e-3; rms h of 7.5 mrad for Z, 4 for ZZ, 3 for ZZ with a neighbour, and  |
|           | 2 for XX + YY. `rzz` has other errors of the same sizes                                                 |
| `measure` | 1.6 µs; flips 0.3%; on each neighbour an `rz` of 20 mrad rms, and dephasing up to 0.4%. So has `reset`  |
| SPAM      | preparation 0.3 to 1.2%; readout 0.5 to 3%                                                              |

The first two rows act all the time, also during the instructions. `rz` is perfect and takes no time. In real frames the
exchange XX + YY ignores it, and its phase advances at the qubits' frequency difference of 20 to 200 MHz.
"""

from dataclasses import dataclass, field, replace
from itertools import accumulate, combinations, pairwise, product

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

DT = 4e-9  # seconds
# In dt.
DURATIONS = {"rz": 0, "sx": 8, "x": 8, "cz": 16, "rzz": 16, "measure": 400, "reset": 400}
PULSE_ANGLES = {"sx": np.pi / 2, "x": np.pi}

# A Pauli string as its letters and their qubits, such as ("ZZ", (0, 1)).
PauliString = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class PulseError:
    """The pulse rotates about its ideal vector (angle, 0, 0) plus `rotation`, and meanwhile has this `infidelity`."""

    rotation: NDArray[np.float64]
    infidelity: float


@dataclass(frozen=True)
class GateError:
    """After the instruction come rotations by these h_P of Z strings, the exchange, and jumps at these rates.

    The exchange is exp(−i (z |01⟩⟨10| + h.c.)), where z is `swap` at the start of the circuit.
    """

    hamiltonian: dict[PauliString, float]
    rates: dict[PauliString, float]
    swap: complex = 0.0


@dataclass(frozen=True)
class Chain:
    """Coupled qubits, numbered from 0. Times are in seconds and frequencies in Hz.

    Attributes:
        zz: By how much one qubit's state shifts the other's frequency.
        slow_noise: The rms of each qubit's detuning from shot to shot.
        pulses: By the instruction's name and its qubit.
        gates: The error of every other instruction, by its name and its ascending qubits.
        preparation: The chance of starting in |1⟩.
        readout: The chances `[qubit, bit]` of misreading 0 and 1.
        frequencies: Those of the qubits' drives, if the frames are real. Otherwise an exchange follows them.
    """

    t1: NDArray[np.float64]
    t2: NDArray[np.float64]
    detunings: NDArray[np.float64]
    zz: dict[tuple[int, int], float]
    slow_noise: NDArray[np.float64]
    pulses: dict[tuple[str, int], PulseError]
    gates: dict[tuple[str, tuple[int, ...]], GateError]
    preparation: NDArray[np.float64]
    readout: NDArray[np.float64]
    frequencies: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.t1)


@dataclass(frozen=True)
class ClockedDevice:
    """Chains side by side. They share their clock, and nothing else."""

    chains: tuple[Chain, ...]
    durations: dict[str, int] = field(default_factory=DURATIONS.copy)

    @property
    def qubits(self) -> list[range]:
        """Those of each chain."""
        return [range(*ends) for ends in pairwise(accumulate(map(len, self.chains), initial=0))]

    @property
    def width(self) -> int:
        return sum(map(len, self.chains))

    @property
    def edges(self) -> list[tuple[int, int]]:
        return [edge for own in self.qubits for edge in pairwise(own)]


def clocked_device(
    width: int, rng: np.random.Generator, *, real_frames: bool = False, longest: int = 5
) -> ClockedDevice:
    """One chain of up to `longest` qubits. A wider device has chains of three, and up to two of four."""
    fours = width % 3
    lengths = [width] if width <= longest else [4] * fours + [3] * (width // 3 - fours)
    return ClockedDevice(tuple(draw_chain(length, rng, real_frames=real_frames) for length in lengths))


def cz_layer(device: ClockedDevice, rng: np.random.Generator) -> QuantumCircuit:
    """On each chain, `cz` on every second edge from the first or from the second. The other qubits are spectators."""
    layer = QuantumCircuit(device.width)
    for own in device.qubits:
        first = rng.integers(2) if len(own) > 2 else 0
        for edge in list(pairwise(own))[first::2]:
            layer.cz(*edge)
    return layer


def draw_chain(length: int, rng: np.random.Generator, *, real_frames: bool = False) -> Chain:
    edges = list(pairwise(range(length)))
    t1 = rng.uniform(100e-6, 250e-6, length)
    hidden = {(0, length - 1): 1e3} if length > 2 else {}
    chain = Chain(
        t1=t1,
        t2=t1 * rng.uniform(0.6, 1.2, length),
        detunings=rng.uniform(2e3, 10e3, length) * rng.choice([-1, 1], length),
        zz={edge: rng.uniform(4e3, 12e3) for edge in edges} | hidden,
        slow_noise=rng.uniform(1e3, 3e3, length),
        pulses={(name, qubit): _draw_pulse(name, rng) for name in PULSE_ANGLES for qubit in range(length)},
        gates={("cz", edge): _draw_gate(edge, edges, rng) for edge in edges},
        preparation=rng.uniform(0.003, 0.012, length),
        readout=rng.uniform(0.005, 0.03, (length, 2)),
    )
    (other,) = rng.spawn(1)
    gates = chain.gates | {("rzz", edge): _draw_gate(edge, edges, other) for edge in edges}
    for name, qubit in product(("measure", "reset"), range(length)):
        gates[name, (qubit,)] = _draw_collapse(qubit, length, other)
    if not real_frames:
        return replace(chain, gates=gates)
    gates = {
        key: replace(own, swap=own.swap * np.exp(2j * np.pi * other.random())) for key, own in gates.items()
    }
    steps = other.uniform(20e6, 200e6, length) * (-1) ** np.arange(length)
    return replace(chain, gates=gates, frequencies=4.8e9 + np.cumsum(steps))


def _draw_pulse(name: str, rng: np.random.Generator) -> PulseError:
    # The phase of `sx` defines the X axis, so its axis can lean only towards Z.
    rotation = rng.normal(0, 0.01, 3) * (1, name == "x", 1)
    if name == "x":
        rotation *= rng.uniform(0.015, 0.02) / np.linalg.norm(rotation)
    return PulseError(rotation, rng.uniform(1e-4, 3e-4))


def _draw_gate(pair: tuple[int, int], edges: list[tuple[int, int]], rng: np.random.Generator) -> GateError:
    hamiltonian: dict[PauliString, float] = {("Z", (qubit,)): rng.normal(0, 7.5e-3) for qubit in pair}
    for edge in edges:
        if set(edge) & set(pair):
            hamiltonian["ZZ", edge] = rng.normal(0, 4e-3 if edge == pair else 3e-3)
    # h (XX + YY) = 2h (|01⟩⟨10| + h.c.)
    swap = 2 * rng.normal(0, 2e-3)
    strings = [
        ("".join(letters), qubits)
        for weight in (1, 2)
        for qubits in combinations(pair, weight)
        for letters in product("XYZ", repeat=weight)
    ]
    rates = rng.uniform(1e-3, 3e-3) * rng.dirichlet(np.ones(len(strings)))
    return GateError(hamiltonian, dict(zip(strings, rates, strict=True)), swap)


def _draw_collapse(qubit: int, length: int, rng: np.random.Generator) -> GateError:
    neighbours = [other for other in (qubit - 1, qubit + 1) if 0 <= other < length]
    dephasing: dict[PauliString, float] = {("Z", (other,)): rng.uniform(0, 0.004) for other in neighbours}
    return GateError(
        {pauli: rng.normal(0, 0.01) for pauli in dephasing}, dephasing | {("X", (qubit,)): 0.003}
    )
