"""A Lindbladian in the types of other libraries, which load only when asked for."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qiskit.circuit import Delay, Instruction
from qiskit.quantum_info import Kraus, PauliLindbladMap

from .._pauli.labels import from_label, support
from .._support.durations import seconds
from .._support.optional import require

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel
    from qutip import Qobj

    from .lindbladian import Lindbladian

_MAX_QUTIP_QUBITS = 16


def pauli_lindblad_map(lindbladian: Lindbladian, time: float) -> PauliLindbladMap:
    rates = [(p, rate.real * time) for (p, q), rate in lindbladian.dissipator.items() if p == q]
    return PauliLindbladMap.from_list(rates, num_qubits=lindbladian.num_qubits)


def qutip_operators(lindbladian: Lindbladian) -> tuple[Qobj, list[Qobj]]:
    qutip, width = require("qutip", "all"), lindbladian.num_qubits
    if width > _MAX_QUTIP_QUBITS:
        raise ValueError(f"The QuTiP export holds at most {_MAX_QUTIP_QUBITS} qubits, not {width}.")
    jumps = [rate**0.5 * jump for jump, rate in lindbladian.jump_operators()]
    hamiltonian, *collapse = (
        qutip.Qobj(operator.to_matrix(sparse=True), dims=[[2] * width] * 2)
        for operator in [lindbladian.to_sparse_pauli_op(), *jumps]
    )
    return hamiltonian, collapse


def noise_model(lindbladian: Lindbladian, dt: float | None, drop_couplings: bool) -> NoiseModel:
    from qiskit_aer.noise import LocalNoisePass, NoiseModel

    terms = {p: h for p, h in lindbladian.hamiltonian.items() if _is_local(p)}
    pairs = {pair: rate for pair, rate in lindbladian.dissipator.items() if _is_local(*pair)}
    couplings = [p for p in lindbladian.hamiltonian if p not in terms]
    couplings += [str(pair) for pair in lindbladian.dissipator if pair not in pairs]
    if couplings and not drop_couplings:
        raise ValueError(
            f"An Aer noise model acts on one delay at a time, so it cannot hold the coupling {couplings[0]}. "
            "Use LindbladSimulator for the whole model, or pass drop_couplings=True."
        )
    parts = type(lindbladian)(terms, pairs, num_qubits=lindbladian.num_qubits)._components()
    model = NoiseModel()
    # Aer has no public way to add noise that depends on a delay's length; its own models use this list.
    model._custom_noise_passes.append(LocalNoisePass(partial(_idle_channel, parts, dt), op_types=Delay))
    return model


def _is_local(*labels: str) -> bool:
    return len(support(*map(from_label, labels))) == 1


def _idle_channel(
    parts: dict[tuple[int, ...], Lindbladian], dt: float | None, delay: Delay, qubits: list[int]
) -> Instruction | None:
    part = parts.get(tuple(qubits))
    if part is None:
        return None
    return Kraus(part.to_superop(seconds(delay.params[0], delay.unit, dt))).to_instruction()
