"""Random problems from across all that `learn` and `learn_layer` accept, each with its truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, learn, learn_layer
from qiskit_lindblad._pauli.labels import to_label

from .layers import gate_error
from .models import random_sparse, signed, z_label

KINDS = {"idle": 0.4, "driven": 0.15, "layer": 0.45}
# The chances of 1 to 8 qubits.
_WIDTHS = [0.3, 0.34, 0.2, 0.08, 0.03, 0.02, 0.015, 0.015]
_FEWEST_SHOTS = 5_000
_MOST_SHOTS = 1_000_000
_FLAWED_SHARE = 0.3
# The exact samplers take any layer up to this width.
_DENSE_WIDTH = 5
# One more driven qubit would cost as much as twenty other problems. `benchmarks.speed` has that case.
_DRIVEN_WIDTH = 4


@dataclass(frozen=True)
class Problem:
    seed: int
    kind: str
    shots: int
    truth: Lindbladian
    # Readout and preparation error, which every device has; and the flaws beyond those.
    spam: dict[str, Any]
    flaws: dict[str, Any]
    layer: QuantumCircuit | None = None

    @property
    def width(self) -> int:
        return self.truth.num_qubits

    def measure(self) -> ShotData:
        sampler = LindbladSampler(self.truth, layer=self.layer, seed=self.seed, **self.spam, **self.flaws)
        options = {"sampler": sampler, "shots": self.shots, "seed": self.seed, "progress": False}
        if self.layer is None:
            return learn(None, range(self.width), fit=False, **options)
        return learn_layer(None, self.layer, fit=False, **options)

    def __str__(self) -> str:
        gates = "" if self.layer is None else f" {'+'.join(self.layer.count_ops())}"
        flaws = ", ".join(self.flaws) or "flawless"
        return f"{self.kind}{gates}, {self.width} qubits, {self.shots:,} shots, {flaws}"


def draw_problem(seed: int) -> Problem:
    rng = np.random.default_rng([seed, 20])
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    width = int(rng.choice(np.arange(1, 9), p=_WIDTHS))
    shots = round(_log_uniform(rng, _FEWEST_SHOTS, _MOST_SHOTS))
    layer = None
    if kind == "layer":
        layer, truth = _noisy_layer(width, rng)
    elif kind == "driven":
        width = min(width, _DRIVEN_WIDTH)
        truth = _scaled(random_sparse(width, rng), _log_uniform(rng, 0.01, 1))
    else:
        truth = _idle_device(width, rng)
    spam = {
        "readout_error": rng.uniform(0.003, 0.04, (width, 2)),
        "preparation_error": rng.uniform(0, 0.015, width),
    }
    flaws = _flaws(kind, truth, rng) if rng.random() < _FLAWED_SHARE else {}
    return Problem(seed, kind, shots, truth, spam, flaws, layer)


def random_label(width: int, weight: int, rng: np.random.Generator, *, only_z: bool = False) -> str:
    qubits = rng.choice(width, weight, replace=False)
    codes = np.full(weight, 3) if only_z else rng.integers(1, 4, weight)
    return to_label(zip(qubits, codes, strict=True), width)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _scaled(model: Lindbladian, factor: float) -> Lindbladian:
    return Lindbladian(
        {label: factor * value for label, value in model.hamiltonian.items()},
        {pair: factor * value for pair, value in model.dissipator.items()},
    )


def _idle_device(width: int, rng: np.random.Generator) -> Lindbladian:
    """A chain with T1 from 10 µs to 1 ms, and up to two hidden terms of any weight, from 0.01 to 10 per T1."""
    lifetime = _log_uniform(rng, 10e-6, 1e-3)
    t1 = lifetime * rng.uniform(0.6, 1.5, width)
    t2 = t1 * rng.uniform(0.3, 1.6, width)
    terms = {
        z_label(width, q): signed(rng, 1, 1) * _log_uniform(rng, 0.03, 30) / lifetime for q in range(width)
    }
    for qubit in range(width - 1):
        terms[z_label(width, qubit, qubit + 1)] = _log_uniform(rng, 0.01, 10) / lifetime
    model = Lindbladian.from_t1_t2(t1, t2, hamiltonian=terms)
    for _ in range(rng.integers(3)):
        label = random_label(width, rng.integers(1, width + 1), rng)
        size = _log_uniform(rng, 0.01, 10) / lifetime
        if rng.random() < 0.6:
            model += Lindbladian({label: size * rng.choice([-1, 1])})
        else:
            model += Lindbladian.from_jumps([(label, size / 3)])
    return model


def _noisy_layer(width: int, rng: np.random.Generator) -> tuple[QuantumCircuit, Lindbladian]:
    """Drawn gates with their errors, and up to two hidden terms of any weight, from 0.05 to 50 mrad."""
    # The sampler of a wide layer takes `cz` and Pauli gates, and no coherent terms but strings of Z.
    is_wide = width > _DENSE_WIDTH
    layer = QuantumCircuit(width)
    free = rng.permutation(width).tolist()
    error = Lindbladian(num_qubits=width)
    for _ in range(rng.integers(width // 2 + 1) if width < 3 else rng.integers(1, width // 2 + 1)):
        pair = free.pop(), free.pop()
        getattr(layer, "cz" if is_wide else rng.choice(["cz", "cx", "ecr"]))(*pair)
        error += gate_error(width, pair, _log_uniform(rng, 1e-3, 3e-2), rng)
    for qubit in free:
        names = ["x"] if is_wide else ["x", "sx", "sx"]
        # A layer needs a gate that takes time.
        if not layer.size() or rng.random() < 0.6:
            if not is_wide and rng.random() < 0.3:
                layer.rz(np.pi / 2 * rng.integers(1, 4), qubit)
            getattr(layer, rng.choice(names))(qubit)
        error += gate_error(width, (qubit,), _log_uniform(rng, 1e-4, 3e-3), rng)
    for _ in range(rng.integers(3)):
        label = random_label(width, rng.integers(1, width + 1), rng, only_z=is_wide)
        error += Lindbladian({label: _log_uniform(rng, 5e-5, 5e-2) * rng.choice([-1, 1])})
    return layer, error


def _flaws(kind: str, truth: Lindbladian, rng: np.random.Generator) -> dict[str, Any]:
    """One of the flaws that the sampler has."""
    width = truth.num_qubits
    offered: dict[str, Any] = {"pulse_error": rng.normal(0, 0.02, (width, 2))}
    if width > 1:
        offered["readout_crosstalk"] = {(0, 1): (rng.uniform(0.003, 0.02), 0.0)}
    if kind == "idle":
        decay = sum(rate.real for (p, q), rate in truth.dissipator.items() if p == q) / width
        shape = str(rng.choice(["gaussian", "telegraph"]))
        offered["slow_noise"] = {int(rng.integers(width)): (shape, decay * rng.uniform(0.1, 0.6))}
    name = str(rng.choice(list(offered)))
    return {name: offered[name]}
