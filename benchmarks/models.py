"""The devices that the benchmarks and tests learn, and exact shots from them."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lindblad import Lindbladian, ShotData
from qiskit_lindblad._data.origin import Origin
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._pauli.labels import X, Y, Z, from_label, to_label
from qiskit_lindblad._simulation.batch import NO_ECHO, Batch
from qiskit_lindblad._simulation.device import SimulatedDevice
from qiskit_lindblad._simulation.transfer import fixed_gate

PER_US = 1e6
# Quarter turns (a, b) of sx, rz(a), sx, rz(b) by axis and sign, and (c, d) of rz(c), sx, rz(d), sx by basis.
_PREPARE = np.array([[(1, 0), (1, 2)], [(1, 1), (1, -1)], [(2, 0), (0, 0)]])
_MEASURE = np.array([(0, 2), (0, 1), (-1, 1), (0, 2)])
_GENERIC_TERMS = {"IIIX": 0.8, "IIZZ": 1.0, "IXYI": -0.6, "ZIII": 0.5, "XIZY": 0.3, "YYXZ": -0.2}
_GENERIC_JUMPS = [
    ({"IIIZ": 1}, 0.1),
    ({"IXII": 0.5, "IYII": 0.5j}, 0.3),
    ({"IIXI": 1, "XIII": 0.6j}, 0.08),
    ({"ZXZY": 1}, 0.05),
]


def transmon4() -> Lindbladian:
    """Four transmons with a weak ZZ across the chain, a ZZZ term and correlated dephasing."""
    terms = {z_label(4, q): np.pi * hertz for q, hertz in enumerate([8e3, -12e3, 5e3, -7e3])}
    shifts = {(0, 1): 30e3, (1, 2): 45e3, (2, 3): 24e3, (0, 3): 2e3}
    terms |= {z_label(4, *pair): np.pi / 2 * hertz for pair, hertz in shifts.items()}
    terms[z_label(4, 0, 2, 3)] = np.pi * 1e3
    t1, t2 = [150e-6, 200e-6, 120e-6, 180e-6], [110e-6, 140e-6, 90e-6, 160e-6]
    shared = Lindbladian.from_jumps([({z_label(4, 1): 1, z_label(4, 3): 1}, 1e-3 * PER_US)])
    return Lindbladian.from_t1_t2(t1, t2, hamiltonian=terms) + shared


def generic4() -> Lindbladian:
    """Four qubits with terms of every weight that do not commute."""
    return Lindbladian.from_jumps(
        [(jump, rate * PER_US) for jump, rate in _GENERIC_JUMPS],
        hamiltonian={label: value * PER_US for label, value in _GENERIC_TERMS.items()},
    )


def random_sparse(width: int, rng: np.random.Generator) -> Lindbladian:
    """A model sized like generic4, with Paulis of every weight in both the Hamiltonian and the jumps."""

    def draw(count: int) -> list[str]:
        labels: list[str] = []
        while len(labels) < count:
            weight = len(labels) + 1 if len(labels) < width else rng.integers(1, width + 1)
            qubits = rng.choice(width, weight, replace=False)
            label = to_label(zip(qubits, rng.integers(1, 4, weight), strict=True), width)
            if label not in labels:
                labels.append(label)
        return [str(label) for label in rng.permutation(labels)]

    terms = {p: signed(rng, 0.2, 1) * PER_US for p in draw(min(width + 2, 2 * width))}
    doubles = max(width // 2, 1)
    labels = draw(max(width, 2) + doubles)
    jumps: list[dict[str, complex]] = [{label: 1} for label in labels[doubles:]]
    for jump, label in zip(jumps, labels[:doubles], strict=False):
        # The phase keeps both parts of a_PQ well away from zero.
        phase = rng.uniform(np.pi / 6, np.pi / 3) + rng.integers(4) * np.pi / 2
        jump[label] = rng.uniform(0.6, 1) * np.exp(1j * phase)
    return Lindbladian.from_jumps([(j, rng.uniform(0.05, 0.3) * PER_US) for j in jumps], hamiltonian=terms)


@cache
def heavy_hex(width: int) -> tuple[tuple[int, int], ...]:
    """The edges of a connected heavy-hex patch; at 156 qubits, FakeFez's layout."""
    length = max(4 * round(np.sqrt(width) / 3.1), 4)
    edges, first, row = [], 0, 0
    while first < width:
        edges += [(first + i, first + i + 1) for i in range(length - 1)]
        columns = range(1 if row % 2 else 3, length, 4)
        below = first + length + len(columns)
        for bridge, column in enumerate(columns, first + length):
            edges += [(first + column, bridge), (bridge, below + column)]
        first, row = below, row + 1
    # Keep the first qubits that can be reached through lower ones, so that a cut row stays attached.
    kept = [0]
    while len(kept) < width:
        inside = set(kept)
        kept.append(min(b if a in inside else a for a, b in edges if (a in inside) != (b in inside)))
    number = {qubit: i for i, qubit in enumerate(sorted(kept))}
    return tuple(sorted((number[a], number[b]) for a, b in edges if a in number and b in number))


def chip(
    rng: np.random.Generator, *, width: int = 156, zz: tuple[float, float] = (4e3, 12e3), planted: bool = True
) -> Lindbladian:
    """An idle processor with ZZ shifts in the range `zz` (Hz) on the edges of `heavy_hex(width)`.

    Planted on distant qubits: two ZZ shifts of 1 kHz, a ZZZ term of 2π·500 Hz and a jump Z_i + Z_j.
    """
    edges = heavy_hex(width)
    t1 = rng.uniform(100e-6, 250e-6, width)
    t2 = t1 * rng.uniform(0.6, 1.2, width)
    terms = {z_label(width, qubit): np.pi * signed(rng, 2e3, 10e3) for qubit in range(width)}
    terms |= {z_label(width, *edge): np.pi / 2 * rng.uniform(*zz) for edge in edges}
    model = Lindbladian.from_t1_t2(t1, t2, hamiltonian=terms)
    if not planted:
        return model
    one, two, triple, pair = distant_groups(range(width), edges, [2, 2, 3, 2], rng)
    hidden = {z_label(width, *one): np.pi / 2 * 1e3, z_label(width, *two): np.pi / 2 * 1e3}
    hidden[z_label(width, *triple)] = 2 * np.pi * 500
    jump = {z_label(width, qubit): 1 for qubit in pair}
    return model + Lindbladian.from_jumps([(jump, 1.5e-3 * PER_US)], hamiltonian=hidden)


def all_to_all(rng: np.random.Generator, width: int = 20) -> Lindbladian:
    """Idle qubits as on `chip`, with a ZZ shift of 1 to 3 kHz between every two."""
    terms = {z_label(width, qubit): np.pi * signed(rng, 2e3, 10e3) for qubit in range(width)}
    for pair in combinations(range(width), 2):
        terms[z_label(width, *pair)] = np.pi / 2 * rng.uniform(1e3, 3e3)
    t1 = rng.uniform(100e-6, 250e-6, width)
    return Lindbladian.from_t1_t2(t1, t1 * rng.uniform(0.6, 1.2, width), hamiltonian=terms)


def xxz_chain(width: int, rng: np.random.Generator) -> Lindbladian:
    """An XXZ chain with Z and X fields, relaxation and dephasing."""
    terms = {}
    for qubit in range(width):
        terms[z_label(width, qubit)] = signed(rng, 0.2, 0.5) * PER_US
        terms[to_label([(qubit, X)], width)] = signed(rng, 0.1, 0.3) * PER_US
    for qubit in range(width - 1):
        exchange, ising = rng.uniform(0.3, 0.5, 2) * PER_US
        for code, value in (X, exchange), (Y, exchange), (Z, ising):
            terms[to_label([(qubit, code), (qubit + 1, code)], width)] = value
    t1 = rng.uniform(8e-6, 15e-6, width)
    return Lindbladian.from_t1_t2(t1, t1 * rng.uniform(0.6, 1.0, width), hamiltonian=terms)


def shuffled_clusters(count: int, rng: np.random.Generator) -> Lindbladian:
    """`count` copies of generic4 on shuffled qubits, with every value varied by up to 20%."""
    terms, jumps = {}, []
    for qubits in rng.permutation(4 * count).reshape(count, 4):
        labels = [*_GENERIC_TERMS, *(label for jump, _ in _GENERIC_JUMPS for label in jump)]
        moved = {p: to_label(((qubits[q], code) for q, code in from_label(p)), 4 * count) for p in labels}
        terms |= {moved[p]: value * rng.uniform(0.8, 1.2) * PER_US for p, value in _GENERIC_TERMS.items()}
        for jump, rate in _GENERIC_JUMPS:
            jumps.append(({moved[p]: c for p, c in jump.items()}, rate * rng.uniform(0.8, 1.2) * PER_US))
    return Lindbladian.from_jumps(jumps, hamiltonian=terms)


def sample(
    truth: Lindbladian,
    settings: Settings,
    shots: int,
    *,
    seed: int | np.random.SeedSequence | np.random.Generator | None,
    jobs: ArrayLike | None = None,
    **flaws: Any,
) -> ShotData:
    """`shots` exact shots of each setting; `jobs` numbers the job of each. Unmeasured qubits read 0.

    `flaws` are those of `LindbladSampler`. Drift takes all the settings as one job.
    """
    if settings.width != truth.num_qubits:
        raise ValueError(f"The settings have {settings.width} qubits and the model {truth.num_qubits}.")
    device, qubits = SimulatedDevice(truth, **flaws), tuple(range(settings.width))
    batch = to_batch(settings, device.preparation_error, device.pulse_error, device.pulse_duration)
    span = device.start_job(len(settings) * shots, [(batch, qubits)])
    packed = span.sample(batch, shots, np.random.default_rng(seed), qubits)
    packed &= np.packbits(settings.bases > 0, axis=1, bitorder="little")[:, None]
    numbers = np.unique(np.zeros(len(settings)) if jobs is None else jobs, return_inverse=True)[1]
    offsets = np.arange(len(settings) + 1) * shots
    return ShotData(settings, offsets, packed.reshape(-1, packed.shape[2]), numbers, Origin(qubits))


def to_batch(
    settings: Settings,
    preparation_error: ArrayLike = 0,
    pulse_error: ArrayLike = (0, 0),
    pulse_duration: float = 0,
) -> Batch:
    """Settings as the engines take them, made by the pulses that `learn` sends to a device with `sx`."""
    errors = np.broadcast_to(pulse_error, (settings.width, 2)).tolist()
    sx, x = (np.array([fixed_gate(name, tuple(error)) for error in errors]) for name in ("sx", "x"))
    a, b = np.moveaxis(_PREPARE[settings.axes - 1, settings.signs] * np.pi / 2, 2, 0)
    c, d = np.moveaxis(_MEASURE[settings.bases] * np.pi / 2, 2, 0)
    if settings.phases is not None:
        c = c + settings.phases
    states, effects = np.zeros((2, *a.shape, 4)) + np.array([1, 0, 0, 1])
    states[..., 3] -= 2 * np.asarray(preparation_error)
    for early, late in (a, d), (b, c):
        states = _turned(np.einsum("qij,sqj->sqi", sx, states, optimize=True), early)
        effects = _turned(np.einsum("qij,sqi->sqj", sx, effects, optimize=True), -late)
    # The clock runs from the middle of the first two pulses to the middle of the last two.
    times = settings.delays + 2 * pulse_duration * (1 + settings.echoes)
    echoes = np.where(settings.echoed[..., None, None], x, np.eye(4))
    return Batch.from_bloch(times, np.where(settings.echoes, times / 2, NO_ECHO), states, echoes, effects)


def _turned(vectors: NDArray, angles: NDArray) -> NDArray:
    """Vectors (I, X, Y, Z) after rz(angle)."""
    plane = (vectors[..., 1] + 1j * vectors[..., 2]) * np.exp(1j * angles)
    return np.stack([vectors[..., 0], plane.real, plane.imag, vectors[..., 3]], axis=-1)


def z_label(width: int, *qubits: int) -> str:
    return to_label(((qubit, Z) for qubit in qubits), width)


def signed(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * rng.uniform(low, high))


def distant_groups(
    qubits: Sequence[int], edges: Sequence[tuple[int, int]], sizes: list[int], rng: np.random.Generator
) -> list[list[int]]:
    """Disjoint groups of `qubits`, within each of which no two are neighbours or share one."""
    if len(qubits) < 12:
        raise ValueError(f"Planted terms need at least 12 qubits, not {len(qubits)}.")
    step = np.eye(max(*qubits, *map(max, edges)) + 1)
    for a, b in edges:
        step[a, b] = step[b, a] = 1
    near = step @ step > 0
    while True:
        groups = np.split(rng.choice(qubits, sum(sizes), replace=False), np.cumsum(sizes)[:-1])
        if all(near[np.ix_(group, group)].sum() == len(group) for group in groups):
            return [group.tolist() for group in groups]
