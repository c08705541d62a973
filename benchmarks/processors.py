"""Ordinary processors, with the flaws that real ones have, to run through `learn`.

    processor = rough_chain(np.random.default_rng(0))
    result = learn(**processor.arguments(1_000_000, seed=1))

| Flaw      | Drawn per qubit, at `scale=1`                                                        |
|-----------|--------------------------------------------------------------------------------------|
| pulses    | ε and δ of rms 0.01 rad; a pulse takes 32 ns                                         |
| heat      | a rate 0 → 1 of 1.5% of the rate 1 → 0; a chance of 0.3 to 1.5% of starting in 1     |
| slow      | a Gaussian detuning of rms 1 to 3 kHz, new in each shot                              |
| parity    | on every second qubit, a further ±ν of 2 to 5 kHz                                    |
| crosstalk | a neighbour in 1 adds 0.1 to 0.4% to the chance of reading 1                         |
| drift     | the detuning wanders by 0.3 kHz rms and 1/T1 by 10% rms, in one or two slow swings   |
"""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import Target

from benchmarks.models import chip, distant_groups, heavy_hex, signed, z_label
from qiskit_lindblad import Lindbladian, LindbladSampler
from qiskit_lindblad._execution.processor import Processor
from qiskit_lindblad._pauli.labels import X, Y, from_label, support, to_label

ALL = frozenset({"pulses", "heat", "slow", "parity", "crosstalk", "drift"})
_SLICES = 40  # of a run, over each of which drift is held still
_HIDDEN_SHIFT = np.pi / 2 * 1e3
_Edges = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Swings:
    """For each qubit, a sine with whole periods over the run, so that its mean is zero."""

    rms: float
    periods: NDArray[np.int64]
    phases: NDArray[np.float64]

    @classmethod
    def draw(cls, rms: float, width: int, rng: np.random.Generator) -> "Swings":
        return cls(rms, rng.integers(1, 3, width), rng.uniform(0, 2 * np.pi, width))

    def __call__(self, share: float) -> NDArray[np.float64]:
        """The values once this share of the run's shots is spent."""
        return np.sqrt(2) * self.rms * np.sin(2 * np.pi * self.periods * share + self.phases)


@dataclass(frozen=True)
class SimulatedProcessor:
    """A device and the truth about it.

    Attributes:
        truth: The mean Lindbladian over the run, with heat and without slow noise.
        hidden: Its terms that the coupling map does not show, by label or pair of labels.
        edges: The coupling map.
        flaws: The options of `LindbladSampler` that were drawn, apart from drift.
        drift: What wanders: "detuning" in Hz, and "relaxation" and "readout" as shares of their means.
        backend: The fake backend whose calibration this is, if any.
    """

    truth: Lindbladian
    hidden: dict[str | tuple[str, str], complex]
    edges: _Edges
    flaws: dict[str, Any]
    drift: dict[str, Swings] = field(default_factory=dict)
    backend: BackendV2 | None = None

    def arguments(self, shots: int, seed: int, *, hints: bool = False) -> dict[str, Any]:
        """The keywords of `learn` for one run. With `hints`, the backend publishes the true T1 and T2."""
        backend = self.backend or _Layout(self.truth.num_qubits, self.edges, self.truth if hints else None)
        return {"backend": backend, "sampler": self.sampler(shots, seed), "shots": shots, "seed": seed}

    def sampler(self, shots: int, seed: int | None = None) -> LindbladSampler:
        """A fresh device, whose drift has zero mean over its first `shots` shots."""
        options = {**self.flaws, "drift_interval": -(-shots // _SLICES)}
        if "detuning" in self.drift:
            options["drift"] = lambda done, _: self.lindbladian_at(done / shots)
        if "readout" in self.drift:
            mean, swings = self.flaws["readout_error"], self.drift["readout"]
            options["readout_drift"] = lambda done, _: mean * (1 + swings(done / shots))[:, None]
        return LindbladSampler(self.truth, seed=seed, **options)

    def lindbladian_at(self, share: float) -> Lindbladian:
        """The Lindbladian in force once this share of the run's shots is spent."""
        if "detuning" not in self.drift:
            return self.truth
        terms, pairs, width = dict(self.truth.hamiltonian), dict(self.truth.dissipator), self.truth.num_qubits
        changes = zip(self.drift["detuning"](share), self.drift["relaxation"](share), strict=True)
        for qubit, (hertz, change) in enumerate(changes):
            terms[z_label(width, qubit)] += np.pi * hertz
            for pair in _relaxation_pairs(width, qubit):
                pairs[pair] *= 1 + change
        return Lindbladian(terms, pairs)


def rough_chain(
    rng: np.random.Generator,
    width: int = 3,
    flaws: Collection[str] = ALL,
    scale: float = 1.0,
    interleaved: bool = True,
    *,
    readout_drift: float = 0.0,
) -> SimulatedProcessor:
    """A chain with a hidden ZZ shift of 1 kHz between its ends, if those are not neighbours.

    T1 is 100 to 250 µs, T2 0.6 to 1.2 T1, detunings ±2 to 10 kHz, ZZ shifts 4 to 12 kHz, and readout flips
    0.5 to 1% and 1 to 3%. One seed draws the same chain, and the same flaws, whichever are switched on.

    Args:
        rng: Draws the chain.
        width: The number of qubits.
        flaws: Names from `ALL`.
        scale: Multiplies the size of each flaw.
        interleaved: Whether a job loops over its circuits once per shot, or runs them in order.
        readout_drift: The rms by which the readout flips wander, as a share of them; not scaled.
    """
    return _chains([list(range(width))], rng, flaws, scale, interleaved, readout_drift)


def rough_chains(
    rng: np.random.Generator,
    count: int = 39,
    flaws: Collection[str] = ALL,
    scale: float = 1.0,
    interleaved: bool = True,
    *,
    readout_drift: float = 0.0,
) -> SimulatedProcessor:
    """`count` rough chains of four on shuffled qubits. The options are those of `rough_chain`."""
    chains = rng.permutation(4 * count).reshape(count, 4).tolist()
    return _chains(chains, rng, flaws, scale, interleaved, readout_drift)


def rough_chip(
    rng: np.random.Generator,
    width: int = 156,
    flaws: Collection[str] = ALL,
    scale: float = 1.0,
    interleaved: bool = True,
    *,
    readout_drift: float = 0.0,
) -> SimulatedProcessor:
    """`models.chip` with the flaws of `rough_chain`. Its echo loses the coherent part of its error.

    Pulse errors without heat leave no qubit classical, which makes a large chip slow to sample.
    """
    model, jumping = chip(rng, width=width), range(0, width, 2)
    return _roughened(model, heavy_hex(width), jumping, rng, flaws, scale, interleaved, readout_drift)


def spread_chip(fake_backend: BackendV2, rng: np.random.Generator) -> SimulatedProcessor:
    """A Markovian chip with a fake backend's T1, T2, readout errors, coupling map and ZZ shifts.

    Drawn: ZZ shifts of 4 to 12 kHz where none is published, detunings of ±2 to 10 kHz, and two hidden shifts
    of 1 kHz between distant qubits that `learn` uses. The qubits that it leaves out wait in |0⟩, so their
    couplings add to their neighbours' h_Z.
    """
    width, properties = fake_backend.num_qubits, fake_backend.properties()
    edges = tuple(sorted({(min(edge), max(edge)) for edge in fake_backend.coupling_map}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".* has (no T1|T2 above|an unclear)")
        published = Lindbladian.from_backend(fake_backend)
    terms = {z_label(width, qubit): np.pi * signed(rng, 2e3, 10e3) for qubit in range(width)}
    terms |= {z_label(width, *edge): np.pi / 2 * rng.uniform(4e3, 12e3) for edge in edges}
    usable = Processor(fake_backend, None).qubits
    terms |= {z_label(width, *pair): _HIDDEN_SHIFT for pair in distant_groups(usable, edges, [2, 2], rng)}
    truth = Lindbladian(terms | dict(published.hamiltonian), published.dissipator)
    flips = [
        [own.get(name, own["readout_error"])[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1")]
        for own in map(properties.qubit_property, range(width))
    ]
    flaws = {"readout_error": np.array(flips)}
    return SimulatedProcessor(truth, _hidden(truth, edges), edges, flaws, backend=fake_backend)


def _chains(chains: list[list[int]], rng: np.random.Generator, *options: Any) -> SimulatedProcessor:
    width = sum(map(len, chains))
    edges = tuple(sorted((min(pair), max(pair)) for chain in chains for pair in pairwise(chain)))
    t1 = rng.uniform(100e-6, 250e-6, width)
    terms = {z_label(width, qubit): np.pi * signed(rng, 2e3, 10e3) for qubit in range(width)}
    terms |= {z_label(width, *edge): np.pi / 2 * rng.uniform(4e3, 12e3) for edge in edges}
    terms |= {z_label(width, chain[0], chain[-1]): _HIDDEN_SHIFT for chain in chains if len(chain) > 2}
    model = Lindbladian.from_t1_t2(t1, t1 * rng.uniform(0.6, 1.2, width), hamiltonian=terms)
    return _roughened(model, edges, [qubit for chain in chains for qubit in chain[::2]], rng, *options)


def _roughened(
    model: Lindbladian,
    edges: _Edges,
    jumping: Collection[int],
    rng: np.random.Generator,
    flaws: Collection[str],
    scale: float,
    interleaved: bool,
    readout_drift: float,
) -> SimulatedProcessor:
    """Draw every flaw, and keep those asked for. Charge parity goes to the qubits `jumping`."""
    if isinstance(flaws, str) or not set(flaws) <= ALL:
        raise ValueError(f"flaws must be a set of names from {sorted(ALL)}, not {flaws!r}.")
    width, links = model.num_qubits, [*edges, *(edge[::-1] for edge in edges)]
    readout = rng.uniform((0.005, 0.01), (0.01, 0.03), (width, 2))
    pulses, starts = scale * rng.normal(0, 0.01, (width, 2)), scale * rng.uniform(0.003, 0.015, width)
    slow, parity = scale * rng.uniform(1e3, 3e3, width), scale * rng.uniform(2e3, 5e3, width)
    added = scale * rng.uniform(0.001, 0.004, len(links))
    swings = partial(Swings.draw, width=width, rng=rng)
    drift = {
        "detuning": swings(scale * 300),
        "relaxation": swings(scale * 0.1),
        "readout": swings(readout_drift),
    }

    options: dict[str, Any] = {"readout_error": readout, "interleaved": interleaved}
    if "pulses" in flaws:
        options |= {"pulse_error": pulses, "pulse_duration": scale * 32e-9}
    if "heat" in flaws:
        options["preparation_error"] = starts
        model += Lindbladian(dissipator=_heating(model, scale * 0.015), num_qubits=width)
    for flaw, shape, qubits, hertz in (
        ("slow", "gaussian", range(width), slow),
        ("parity", "telegraph", jumping, parity),
    ):
        for qubit in qubits if flaw in flaws else ():
            options.setdefault("slow_noise", {}).setdefault(qubit, {})[shape] = hertz[qubit]
    if "crosstalk" in flaws:
        # Neighbours can take from a qubit in |1⟩ no more than its least chance of reading 0.
        total = np.bincount([qubit for qubit, _ in links], added, width)
        least = readout[:, 1] * (1 - np.sqrt(2) * readout_drift)
        options["readout_crosstalk"] = {
            link: (chance, chance * min(least[link[0]] / total[link[0]], 1))
            for link, chance in zip(links, added, strict=True)
        }
    kept = {
        name: each for name, each in drift.items() if each.rms and (name == "readout" or "drift" in flaws)
    }
    return SimulatedProcessor(model, _hidden(model, edges), edges, options, kept)


def _relaxation_pairs(width: int, qubit: int) -> list[tuple[str, str]]:
    x, y = (to_label([(qubit, code)], width) for code in (X, Y))
    return [(x, x), (y, y), (x, y)]


def _heating(model: Lindbladian, share: float) -> dict[tuple[str, str], complex]:
    """Excitation at a share of each qubit's relaxation rate, whose a_XY has the other sign."""
    pairs = (pair for qubit in range(model.num_qubits) for pair in _relaxation_pairs(model.num_qubits, qubit))
    rates = model.dissipator
    return {pair: share * np.conj(rates[pair]) for pair in pairs}


def _hidden(model: Lindbladian, edges: _Edges) -> dict[str | tuple[str, str], complex]:
    terms = {
        p: h
        for p, h in model.hamiltonian.items()
        if len(on := support(from_label(p))) > 1 and on not in edges
    }
    return terms | {key: a for key, a in model.dissipator.items() if len(support(*map(from_label, key))) > 1}


class _Layout(BackendV2):
    """A backend that only describes its qubits, their couplings and, given a `model`, their T1 and T2."""

    def __init__(self, width: int, edges: _Edges, model: Lindbladian | None) -> None:
        super().__init__(name="rough_processor")
        hints = None if model is None else [_coherence(model, qubit) for qubit in range(width)]
        self._target = Target(num_qubits=width, dt=4e-9, qubit_properties=hints)
        for instruction in SXGate(), XGate(), RZGate(Parameter("angle")), Delay(Parameter("time")), Measure():
            self._target.add_instruction(instruction, {(qubit,): None for qubit in range(width)})
        self._target.add_instruction(CZGate(), dict.fromkeys(edges))

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise TypeError(
            "This backend only describes a processor; its shots come from the processor's sampler."
        )


def _coherence(model: Lindbladian, qubit: int) -> QubitProperties:
    rates, z = model.dissipator, z_label(model.num_qubits, qubit)
    relaxation = 4 * rates[_relaxation_pairs(model.num_qubits, qubit)[0]].real
    return QubitProperties(t1=1 / relaxation, t2=1 / (relaxation / 2 + 2 * rates[z, z].real))
