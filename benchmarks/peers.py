"""`learn` against Qiskit Experiments, on the same simulated devices at equal shots.

`calibration`: T1, T2Ramsey and ZZRamsey on transmon4. The peer is told the coupling map and the time scales,
and is scored on what its experiments define: frequencies and ZZ shifts with the other qubits in |0⟩.

`tomography`: readout-mitigated process tomography of one delay, and a matrix logarithm. The peer gets the
delay and the fitter that come out best against the truth in trial runs, whose shots are free. It has no error
bars on the generator, so a term counts as found if it exceeds a Bonferroni threshold on the true scatter of
the absent terms of its kind.
"""

import argparse
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Chi, SuperOp
from qiskit_experiments.framework import BaseExperiment, ExperimentData, ParallelExperiment
from qiskit_experiments.library import T1, MitigatedProcessTomography, T2Ramsey, ZZRamsey
from scipy import linalg, stats

from qiskit_lindblad import Lindbladian, LindbladSimulator, fit, learn
from qiskit_lindblad._pauli.labels import X, Y, Z, from_label, support, to_label

from .models import random_sparse, transmon4

READOUT_ERROR = 0.015
CHAIN = [(0, 1), (1, 2), (2, 3)]
RAMSEY_FREQUENCY = 80e3


def measure(experiment: BaseExperiment, backend: LindbladSimulator, shots: float) -> ExperimentData:
    """Spend at most `shots` on the experiment, without analysing."""
    experiment.backend = backend
    each = int(shots // len(experiment.circuits()))
    return experiment.run(analysis=None, backend_run=True, shots=each).block_for_results()


def timed(work: Callable) -> tuple:
    start = time.process_time()
    return work(), time.process_time() - start


def analyse(experiment: BaseExperiment, data: ExperimentData) -> tuple:
    """The table of results, and the CPU seconds taken."""
    done, seconds = timed(lambda: experiment.analysis.run(data).block_for_results())
    return done.analysis_results(dataframe=True), seconds


def ours(truth: Lindbladian, shots: int, seed: int) -> tuple:
    """The result of `learn` without hints, and the CPU seconds of its analysis."""
    backend = LindbladSimulator(truth, readout_error=READOUT_ERROR)
    result = learn(backend, shots=shots, seed=seed, progress=False)
    return result, timed(lambda: fit(result.data, progress=False))[1]


def figures(model: Lindbladian) -> dict[str, np.ndarray]:
    """What the calibration experiments measure, in µs and Hz."""

    def rate(qubit: int, code: int) -> float:
        label = to_label([(qubit, code)], 4)
        return model.dissipator.get((label, label), 0).real

    def field(*qubits: int) -> float:
        strings = ((p, h) for p, h in model.hamiltonian.items() if not p.strip("IZ"))
        return sum(h for p, h in strings if set(qubits) <= set(support(from_label(p))))

    flips = np.array([rate(q, X) + rate(q, Y) for q in range(4)])
    return {
        "T1 (µs)": 1e6 / (2 * flips),
        "T2 (µs)": 1e6 / (flips + [2 * rate(q, Z) for q in range(4)]),
        "frequency (Hz)": np.array([field(q) / np.pi for q in range(4)]),
        "ZZ (Hz)": np.array([2 * field(*pair) / np.pi for pair in CHAIN]),
    }


def calibrate(backend: LindbladSimulator, shots: int) -> tuple[dict[str, np.ndarray], float]:
    """A fifth of the shots on T1, and two fifths each on Ramsey and ZZ, which run one at a time."""
    relaxation = [T1([q], np.linspace(0, 600e-6, 30)) for q in range(4)]
    ramsey = [T2Ramsey([q], np.linspace(0, 200e-6, 80), osc_freq=RAMSEY_FREQUENCY) for q in range(4)]
    echoes = [ZZRamsey(pair, min_delay=0, max_delay=120e-6, num_delays=50, num_rotations=6) for pair in CHAIN]
    for experiment in relaxation + ramsey + echoes:
        experiment.analysis.set_options(plot=False)
    shares = [
        (ParallelExperiment(relaxation), 0.2),
        *((e, 0.1) for e in ramsey),
        *((e, 0.4 / 3) for e in echoes),
    ]
    values, total = defaultdict(list), 0.0
    for experiment, share in shares:
        table, seconds = analyse(experiment, measure(experiment, backend, share * shots))
        total += seconds
        for row in sorted(table.itertuples(), key=lambda row: row.components[0].index):
            values[row.name].append(row.value.n)
    return {
        "T1 (µs)": 1e6 * np.array(values["T1"]),
        "T2 (µs)": 1e6 * np.array(values["T2star"]),
        "frequency (Hz)": np.array(values["Frequency"]) - RAMSEY_FREQUENCY,
        "ZZ (Hz)": np.array(values["zz"]),
    }, total


def calibration(shots: int, seeds: int) -> None:
    truth = transmon4()
    exact = figures(truth)
    rows = defaultdict(lambda: defaultdict(list))
    for seed in range(seeds):
        peer, peer_seconds = calibrate(
            LindbladSimulator(truth, readout_error=READOUT_ERROR, seed=seed), shots
        )
        result, seconds = ours(truth, shots, seed)
        for name, found in ("Qiskit Experiments", peer), ("learn", figures(result.lindbladian)):
            for figure in exact:
                rows[name][f"rms {figure}"].append(found[figure] - exact[figure])
        # No experiment of the peer's looks for ZZ on (0, 3), for ZZZ or for correlated dephasing.
        unseen = {"ZIIZ", "ZZIZ", ("IIZI", "ZIII")} & terms(truth)
        tally(rows["Qiskit Experiments"], terms(truth) - unseen, truth, peer_seconds)
        tally(rows["learn"], {*result.hamiltonian_terms, *result.dissipator_terms}, truth, seconds)
    report("transmon4", rows)


def logarithm(channel: SuperOp, delay: float) -> dict:
    """Every h_P and a_PQ of log(channel) / delay."""
    width = channel.num_qubits
    chi = Chi(SuperOp(linalg.logm(channel.data) / delay)).data / 2**width
    labels = list(enumerate(map("".join, product("IXYZ", repeat=width))))[1:]
    pairs = {(p, q): chi[i, j] for i, p in labels for j, q in labels if p <= q}
    return {p: (chi[0, i] - chi[i, 0]).imag / 2 for i, p in labels} | pairs


def significant(found: dict, truth: Lindbladian) -> set:
    """The terms that stand out from the absent ones, at a family-wise level of 5%."""
    kinds = defaultdict(dict)
    for key, value in found.items():
        kinds[len(set(key)) if isinstance(key, tuple) else 0][key] = value
    threshold, kept = stats.norm.isf(0.025 / len(found) / 2), set()
    for values in kinds.values():
        absent = np.array([value for key, value in values.items() if key not in terms(truth)], dtype=complex)
        scatter = max(rms(absent.real), rms(absent.imag))
        kept |= {key for key, v in values.items() if max(abs(v.real), abs(v.imag)) > threshold * scatter}
    return kept


def tomograph(truth: Lindbladian, delay: float, shots: int, seed: int) -> dict[str, tuple[dict, float]]:
    """The coefficients and the CPU seconds of each fitter."""
    circuit = QuantumCircuit(truth.num_qubits)
    circuit.delay(delay, unit="s")
    experiment = MitigatedProcessTomography(circuit)
    data = measure(experiment, LindbladSimulator(truth, readout_error=READOUT_ERROR, seed=seed), shots)
    fits = {}
    for name, positive in ("linear inversion", False), ("made positive", True):
        experiment.analysis.set_options(rescale_positive=positive)
        table, seconds = analyse(experiment, data)
        channel = SuperOp(table[table["name"] == "state"]["value"].iloc[0])
        found, more = timed(partial(logarithm, channel, delay))
        fits[name] = found, seconds + more
    return fits


def tomography(shots: int, seeds: int) -> None:
    for width in 2, 3:
        models = {
            f"the first {width} qubits of transmon4": (first_qubits(transmon4(), width), 1e-6),
            f"random_sparse({width})": (random_sparse(width, np.random.default_rng(width)), 4e-8),
        }
        for title, (truth, unit) in models.items():
            trials = {
                (delay, fitter): rms(errors(found, truth))
                for delay in unit * np.array([4, 6, 9, 13, 19, 27])
                for fitter, (found, _) in tomograph(truth, delay, shots, seed=seeds).items()
            }
            delay, fitter = min(trials, key=trials.get)
            peer, own = defaultdict(list), defaultdict(list)
            for seed in range(seeds):
                found, seconds = tomograph(truth, delay, shots, seed)[fitter]
                peer["rms (1/µs)"].append(errors(found, truth))
                tally(peer, significant(found, truth), truth, seconds)
                result, seconds = ours(truth, shots, seed)
                found = {
                    k: x.value for k, x in {**result.hamiltonian_terms, **result.dissipator_terms}.items()
                }
                own["rms (1/µs)"].append(errors(found, truth))
                tally(own, set(found), truth, seconds)
            report(title, {f"tomography at {delay * 1e6:g} µs, {fitter}": peer, "learn": own})


def first_qubits(model: Lindbladian, width: int) -> Lindbladian:
    """The terms that act on the first qubits only."""
    rest = "I" * (model.num_qubits - width)
    pairs = {(p, q): a for (p, q), a in model.dissipator.items() if p.startswith(rest) and q.startswith(rest)}
    return Lindbladian(
        {p[-width:]: h for p, h in model.hamiltonian.items() if p.startswith(rest)},
        {(p[-width:], q[-width:]): a for (p, q), a in pairs.items()},
    )


def terms(model: Lindbladian) -> set:
    return {*model.hamiltonian, *model.dissipator}


def errors(found: dict, truth: Lindbladian) -> list[float]:
    """The error of each true coefficient in 1/µs; one that was missed counts as zero."""
    return [abs(found.get(key, 0) - x) / 1e6 for key, x in {**truth.hamiltonian, **truth.dissipator}.items()]


def rms(values: list | np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def tally(row: dict, found: set, truth: Lindbladian, seconds: float) -> None:
    row[f"missed of {len(terms(truth))}"].append(len(terms(truth) - found))
    row["false"].append(len(found - terms(truth)))
    row["analysis CPU (s)"].append(seconds)


def report(title: str, rows: dict) -> None:
    print(title)
    for name, row in rows.items():
        cells = (f"{key} {rms(x) if key.startswith('rms') else np.mean(x):.3g}" for key, x in row.items())
        print(f"  {name}: {', '.join(cells)}", flush=True)


def main() -> None:
    studies = {"calibration": calibration, "tomography": tomography}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=list(studies))
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "logm result may be inaccurate")
    for name, study in studies.items():
        if arguments.only in (None, name):
            study(arguments.shots, arguments.seeds)


if __name__ == "__main__":
    main()
