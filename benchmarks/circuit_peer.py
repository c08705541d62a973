"""qiskit-noise-learning with its gauge-consistent model, on a device of `benchmarks.circuits`."""

import time

import numpy as np
from qiskit_noise_learning import analysis
from qiskit_noise_learning import experiment_builder as stages
from qiskit_noise_learning.circuit_generator import ExecutorCircuitGenerator
from qiskit_noise_learning.gate_sets import QiskitGateSet
from qiskit_noise_learning.models import PauliLindbladModel, split_pauli_lindblad_model
from samplomatic.quantum_program import QuantumProgramResult

from .circuits import Device, Maps

# The twirls of each circuit, and the depths, which count pairs of boxes.
DESIGNS = {
    "default depths": (32, (0, 1, 2, 4, 16, 32)),
    "two depths, more twirls": (128, (0, 16)),
}


def learn_with_peer(device: Device, design: str, budget: int, seed: int) -> tuple[Maps, float]:
    """Its maps, and the CPU time of its analysis."""
    twirls, depths = DESIGNS[design]
    gates = QiskitGateSet(target=device.backend.target, qubit_subset=list(range(device.width)))
    names = [
        gates.add_box_as_gate(box, name=f"layer{index}") for index, box in enumerate(device.boxed().data)
    ]
    model = PauliLindbladModel.k_local(
        gates, k=2, gate_k={"P": 1, "M": 1}, noise_site=dict.fromkeys(names, "after")
    )
    builder = (
        stages.EvenDepthPaths()
        + stages.Depth1Paths()
        + stages.SPAMPaths()
        + stages.RankReducePaths()
        + stages.GenerateInstructionSequences()
        + stages.MergeInstructionSequences()
        + stages.CompleteSequences()
        + stages.BindFragmentDepths(list(depths))
    )
    experiment = builder.run(stages.Experiment(fidelity_model=model, shots=1, randomizations=twirls))
    program = ExecutorCircuitGenerator(gates).generate(experiment)

    shots = int(budget // sum(np.prod(item.shape) for item in program.items))
    rng = np.random.default_rng(seed)
    sampler = device.sampler(seed)
    result = QuantumProgramResult(
        [_run(item, shots, sampler, rng) for item in program.items], program.passthrough_data
    )

    start = time.process_time()
    pipeline = analysis.AnalysisPipeline(
        analysis.ComputeObservables(), analysis.CurveFitObservables(), analysis.LeastSquaresSolve()
    )
    fit = pipeline.run(ExecutorCircuitGenerator.collect(result))
    maps = split_pauli_lindblad_model(fit.model).model.to_pauli_lindblad_maps(
        fit.model_data, include_spam=True
    )
    return Maps(maps["P"], [maps[name] for name in names], maps["M"]), time.process_time() - start


def _run(item, shots: int, sampler, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One of the peer's templates with all its twirls, as the runtime's Executor would run it."""
    sets, twirls = item.shape
    drawn = [
        item.samplex.sample(item.samplex_arguments[index, 0], num_randomizations=twirls, rng=rng)
        for index in range(sets)
    ]
    angles = np.array([own["parameter_values"] for own in drawn], dtype=float)
    name = item.circuit.cregs[0].name
    bits = sampler.run([(item.circuit, angles)], shots=shots).result()[0].data[name]
    flips = f"measurement_flips.{name}"
    return {name: bits.to_bool_array("little"), flips: np.array([own[flips] for own in drawn])}
