"""Drawn noisy layers: python -m benchmarks.layers [small | worst | chip] [--gate rzz | measure] ..."""

import argparse
import time
from collections import Counter
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SuperOp, process_fidelity

from qiskit_lindblad import LayerResult, Lindbladian, LindbladSampler, fit_layer, learn_layer
from qiskit_lindblad._pauli.labels import to_label

from .models import distant_groups, heavy_hex, signed, z_label

PLANTED = 2e-3


@dataclass
class NoisyLayer:
    layer: QuantumCircuit
    error: Lindbladian
    # The terms of 2 mrad that nothing hints at.
    planted: list[str]
    options: dict[str, Any]
    edges: list[tuple[int, int]] | None = None

    def sampler(self, seed: int) -> LindbladSampler:
        return LindbladSampler(self.error, layer=self.layer, seed=seed, **self.options)

    def learn(self, seed: int, **options: Any) -> Any:
        width, backend = self.layer.num_qubits, None
        if self.edges:
            backend = GenericBackendV2(
                width, ["cz", "rzz", "sx", "x", "rz"], coupling_map=[list(e) for e in self.edges], seed=1
            )
            # It draws absurd errors for a gate that it has no typical ones for.
            for entry in backend.target["rzz"].values():
                entry.error = None
        return learn_layer(
            backend, self.layer, sampler=self.sampler(seed), seed=seed, progress=False, **options
        )

    def infidelity(self) -> float:
        if self.error.num_qubits <= 5:
            return 1 - float(np.trace(self.error.to_superop(1.0).data).real) / 4**self.error.num_qubits
        rates = np.array([rate.real for (p, q), rate in self.error.dissipator.items() if p == q])
        return -float(
            np.expm1(rates @ rates / 2 - rates.sum() - sum(h**2 for h in self.error.hamiltonian.values()))
        )


def gate_error(
    width: int, qubits: tuple[int, ...], infidelity: float, rng: np.random.Generator, coherent: float = 0.1
) -> Lindbladian:
    """Phase errors with up to the share `coherent` of the infidelity, damping with a third, and uneven Pauli noise."""
    strings = [
        to_label(zip(qubits, codes, strict=True), width) for codes in product(range(4), repeat=len(qubits))
    ][1:]
    phases = [label for label in strings if not label.strip("IZ")]
    angles = np.sqrt(
        infidelity * rng.uniform(0, coherent) * rng.dirichlet(np.ones(len(phases)))
    ) * rng.choice([-1, 1], len(phases))
    rates = (2 / 3 * infidelity - angles @ angles) * rng.dirichlet(np.ones(len(strings)))
    lowering = [{to_label([(q, 1)], width): 0.5, to_label([(q, 2)], width): 0.5j} for q in qubits]
    damping = Lindbladian.from_jumps([(jump, 2 / 3 * infidelity / len(qubits)) for jump in lowering])
    return damping + Lindbladian(
        dict(zip(phases, angles, strict=True)), {(p, p): a for p, a in zip(strings, rates, strict=True)}
    )


def small_layer(width: int, rng: np.random.Generator, *, worst: bool = False, gate: str = "") -> NoisyLayer:
    """`cz`, `ecr` or `cx` of 0.1 to 1% beside `sx`, `x` and spectators, with a planted term of each weight.

    The `worst` layers have as many gates as fit, all of 1%, of which up to 60% is coherent. With the `gate` "rzz",
    each two-qubit gate is rzz(θ), with θ from 0.05 to π/2.
    """
    layer, order, parts = QuantumCircuit(width), rng.permutation(width).tolist(), []
    for _ in range(width // 2 if worst else rng.integers(1, width // 2 + 1)):
        pair = order.pop(), order.pop()
        if gate == "rzz":
            layer.rzz(rng.uniform(0.05, np.pi / 2), *pair)
        else:
            getattr(layer, rng.choice(["cz", "ecr", "cx"]))(*pair)
        parts.append(
            gate_error(width, pair, 0.01, rng, 0.6)
            if worst
            else gate_error(width, pair, 10 ** rng.uniform(-3, -2), rng)
        )
    for qubit in order:
        if name := rng.choice(["", "", "sx", "x"]):
            getattr(layer, name)(qubit)
        parts.append(gate_error(width, (qubit,), 10 ** rng.uniform(-3.5, -3), rng))
    error, planted = sum(parts[1:], parts[0]), []
    while len(planted) < min(width, 3):
        qubits = rng.choice(width, len(planted) + 1, replace=False)
        if (
            label := to_label(zip(qubits, rng.integers(1, 4, len(qubits)), strict=True), width)
        ) not in error.hamiltonian:
            planted.append(label)
    error += Lindbladian({label: PLANTED * rng.choice([-1, 1]) for label in planted})
    return NoisyLayer(layer, error, planted, apparatus(width, rng))


def measurement_error(
    width: int, measured: int, neighbours: list[int], rng: np.random.Generator
) -> tuple[Lindbladian, list[str]]:
    """Flips of 0.4%; a shift of 20 mrad and dephasing of 1% on one neighbour; a rotation of 8 mrad on the last one,
    whose sign follows the measured qubit. And the labels of those coherent terms."""
    terms = {z_label(width, neighbours[0]): signed(rng, 0.01, 0.01)}
    terms[z_label(width, measured, neighbours[-1])] = signed(rng, 0.004, 0.004)
    rates = {to_label([(measured, 1)], width): 0.004, z_label(width, neighbours[0]): 0.01}
    return Lindbladian(terms, {(label, label): rate for label, rate in rates.items()}), list(terms)


def measuring_layer(width: int, rng: np.random.Generator) -> NoisyLayer:
    """One qubit is measured beside spectators, with a planted term of each weight that it does not hide."""
    measured, *others = rng.permutation(width).tolist()
    layer = QuantumCircuit(width, 1)
    layer.measure(measured, 0)
    error, _ = measurement_error(width, measured, others[:2], rng)
    error = sum((gate_error(width, (qubit,), 10 ** rng.uniform(-3.5, -3), rng) for qubit in others), error)
    planted = []
    while len(planted) < min(width, 3):
        qubits = rng.choice(width, len(planted) + 1, replace=False)
        label = to_label(((q, 3 if q == measured else rng.integers(1, 4)) for q in qubits), width)
        if label not in error.hamiltonian and set(qubits) != {measured}:
            planted.append(label)
    error += Lindbladian({label: PLANTED * rng.choice([-1, 1]) for label in planted})
    return NoisyLayer(layer, error, planted, apparatus(width, rng))


def measuring_chip(rng: np.random.Generator, width: int = 156) -> NoisyLayer:
    """Every third qubit is measured, with `measurement_error` on its unmeasured neighbours; and a distant ZZ."""
    edges = list(heavy_hex(width))
    measured = range(0, width, 3)
    layer = QuantumCircuit(width, len(measured))
    layer.measure(measured, range(len(measured)))
    others = [qubit for qubit in range(width) if qubit not in measured]
    parts = [gate_error(width, (qubit,), rng.uniform(3e-4, 1e-3), rng) for qubit in others]
    for qubit in measured:
        if neighbours := [b for edge in edges for a, b in (edge, edge[::-1]) if a == qubit and b in others]:
            parts.append(measurement_error(width, qubit, neighbours, rng)[0])
    planted = [z_label(width, *distant_groups(others, edges, [2], rng)[0])]
    error = sum(parts, Lindbladian({planted[0]: signed(rng, PLANTED, PLANTED)}))
    return NoisyLayer(layer, error, planted, apparatus(width, rng, pulses=False), edges)


def apparatus(width: int, rng: np.random.Generator, *, pulses: bool = True) -> dict[str, Any]:
    options = {
        "readout_error": rng.uniform(0.01, 0.03, (width, 2)),
        "preparation_error": rng.uniform(0.003, 0.015, width),
    }
    return options | ({"pulse_error": rng.normal(0, 0.01, (width, 2))} if pulses else {})


def chip_layer(rng: np.random.Generator, width: int = 156, gate: str = "") -> NoisyLayer:
    """A full layer of `cz` or rzz(0.3) of 0.2 to 0.8%, with ZZ crosstalk of 0.3 to 1.5 mrad on all other edges."""
    edges, layer, busy, parts, terms = list(heavy_hex(width)), QuantumCircuit(width), {}, [], {}
    for a, b in (edges[i] for i in rng.permutation(len(edges))):
        if a in busy or b in busy:
            terms[z_label(width, a, b)] = rng.uniform(3e-4, 1.5e-3)
        else:
            layer.append(RZZGate(0.3) if gate == "rzz" else CZGate(), [a, b])
            busy |= {a: b, b: a}
            parts.append(gate_error(width, (a, b), rng.uniform(2e-3, 8e-3), rng))
    parts += [gate_error(width, (q,), rng.uniform(3e-4, 1e-3), rng) for q in range(width) if q not in busy]
    beside = [(a, busy[a], b) for edge in edges for a, b in (edge, edge[::-1]) if a in busy and b not in busy]
    planted = [
        z_label(width, *distant_groups(range(width), edges, [2], rng)[0]),
        z_label(width, *beside[rng.integers(len(beside))]),
    ]
    terms |= {label: signed(rng, PLANTED, PLANTED) for label in planted}
    return NoisyLayer(
        layer, sum(parts, Lindbladian(terms)), planted, apparatus(width, rng, pulses=False), edges
    )


def false_terms(result: LayerResult, truth: NoisyLayer) -> list:
    """The terms listed that the truth lacks. A rate counts as true if any of those in its sum is."""
    sums = {label: labels for labels in result.rate_sums for label in labels}
    true = truth.error.dissipator
    noise = [
        (p, q)
        for p, q in result.dissipator_terms
        if not any((r, r if p == q else q) in true for r in (sums[p] if p == q else [p]))
    ]
    return [label for label in result.hamiltonian_terms if label not in truth.error.hamiltonian] + noise


def pulls(result: LayerResult, truth: NoisyLayer) -> dict[str, list[float]]:
    """(estimate − truth)/stderr. Only terms far above the threshold count, so that being found selects nothing."""
    terms, rates = truth.error.hamiltonian, truth.error.dissipator
    coherent = [
        (e, terms[p]) for p, e in result.hamiltonian_terms.items() if abs(terms.get(p, 0)) > 8 * e.stderr
    ]
    sums = [(e, sum(rates.get((p, p), 0).real for p in labels)) for labels, e in result.rate_sums.items()]
    groups = {"h": coherent, "rates": sums, "infidelity": [(result.infidelity, truth.infidelity())]}
    return {name: [(e.value - true) / e.stderr for e, true in own] for name, own in groups.items()}


def promised_gain(result: LayerResult, truth: NoisyLayer) -> tuple[float, float]:
    """By how much the corrections were to lower the infidelity, and by how much they do."""
    before, after = (QuantumCircuit(truth.layer.num_qubits) for _ in range(2))
    side = before
    for item in result.corrected_layer().data:
        side = after if item.name != "rz" else side
        if item.name == "rz":
            side.append(item)
    noisy = (
        SuperOp(Operator(before.compose(truth.layer)))
        .compose(truth.error.to_superop(1.0))
        .compose(Operator(after))
    )
    fidelity = process_fidelity(noisy, Operator(truth.layer), require_cp=False, require_tp=False)
    return result.infidelity.value - result.corrected_infidelity.value, truth.infidelity() - (1 - fidelity)


def drawn(case: str, gate: str, width: int, rng: np.random.Generator) -> NoisyLayer:
    if gate == "measure":
        return measuring_chip(rng, width) if case == "chip" else measuring_layer(width, rng)
    if case == "chip":
        return chip_layer(rng, width, gate)
    return small_layer(width, rng, worst=case == "worst", gate=gate)


def described(layer: QuantumCircuit) -> str:
    names = Counter(item.name + "".join(f"({angle:.2f})" for angle in item.params) for item in layer.data)
    return " ".join(f"{count} {name}" for name, count in names.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="small", choices=["small", "worst", "chip"])
    parser.add_argument("--gate", default="", choices=["rzz", "measure"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--widths", type=int, nargs="+")
    options = parser.parse_args()
    widths = options.widths or ([156] if options.case == "chip" else [2, 3, 4, 5])
    counts, pooled, misses, shares, gains = Counter(), {}, [], [], []
    for seed in range(options.seed, options.seed + options.runs):
        width, rng, start = widths[seed % len(widths)], np.random.default_rng(seed), time.perf_counter()
        truth = drawn(options.case, options.gate, width, rng)
        data, measured = truth.learn(seed, fit=False), time.perf_counter()
        result, fitted = fit_layer(data, progress=False), time.perf_counter()
        found, false = result.hamiltonian_terms, false_terms(result, truth)
        own = [
            abs(found[p].value - truth.error.hamiltonian[p]) if p in found else np.inf for p in truth.planted
        ]
        misses, shares = [*misses, *own], [*shares, result.infidelity.value / truth.infidelity() - 1]
        counts.update(false=int(bool(false)), ok=int(result.quality.ok), missed=np.isinf(own).sum().item())
        for name, values in (scores := pulls(result, truth)).items():
            pooled.setdefault(name, []).extend(values)
        gains += [promised_gain(result, truth)] if width <= 4 and options.gate != "measure" else []
        print(
            f"  seed {seed}, {width} qubits, {described(truth.layer)}, depth {result.depth}: planted off by "
            f"{np.round(1e3 * np.array(own), 3)} mrad, infidelity {truth.infidelity():.2%} off by {shares[-1]:.1%}, "
            f"worst pull {max(abs(p) for own in scores.values() for p in own):.1f}, false {false}; rounds "
            f"{measured - start:.0f} s, fit {fitted - measured:.0f} s {' '.join(result.quality.warnings)}",
            flush=True,
        )
    held = {name: f"{np.mean(np.abs(own) < 1.96):.1%} of {len(own)}" for name, own in pooled.items()}
    print(f"{options.runs} runs, {dict(counts)}; 95% intervals hold {held}")
    print(
        f"planted terms: rms {1e3 * np.sqrt(np.mean(np.square(misses))):.3f} mrad, worst {1e3 * max(misses):.3f} mrad"
    )
    print(f"infidelity: rms {np.sqrt(np.mean(np.square(shares))):.1%}, worst {np.abs(shares).max():.1%}")
    if gains:
        ratios = [real / promised for promised, real in gains if promised]
        print(f"real over promised gain: {np.quantile(ratios, [0, 0.5, 1]).round(3)} (least, median, most)")


if __name__ == "__main__":
    main()
