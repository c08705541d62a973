"""A Lindbladian in the types of other libraries, which load only when asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

from qiskit.circuit import Delay, Instruction
from qiskit.quantum_info import Kraus, SparsePauliOp, SuperOp

from .._pauli.labels import from_label, support
from .._support.durations import seconds
from .._support.optional import require
from .kossakowski import Dissipator

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel
    from qutip import Qobj

_MAX_QUTIP_QUBITS = 16
# The channel of a delay in seconds, by the qubits that it acts on.
_Channels = Mapping[tuple[int, ...], Callable[[float], SuperOp]]


def qutip_operators(
    hamiltonian: SparsePauliOp, jumps: list[tuple[SparsePauliOp, float]]
) -> tuple[Qobj, list[Qobj]]:
    qutip = require("qutip", "all")
    width = hamiltonian.num_qubits
    if width > _MAX_QUTIP_QUBITS:
        raise ValueError(f"The QuTiP export holds at most {_MAX_QUTIP_QUBITS} qubits, not {width}.")
    operators = [hamiltonian, *(rate**0.5 * jump for jump, rate in jumps)]
    first, *rest = (qutip.Qobj(op.to_matrix(sparse=True), dims=[[2] * width] * 2) for op in operators)
    return first, rest


def local_terms(
    hamiltonian: Mapping[str, float], dissipator: Dissipator, drop_couplings: bool
) -> tuple[dict, dict]:
    """The terms on one qubit each, which are all that a noise model can hold."""
    terms = {p: h for p, h in hamiltonian.items() if _is_local(p)}
    pairs = {pair: rate for pair, rate in dissipator.items() if _is_local(*pair)}
    couplings = [p for p in hamiltonian if p not in terms] + [
        pair for pair in dissipator if pair not in pairs
    ]
    if couplings and not drop_couplings:
        raise ValueError(
            f"An Aer noise model acts on one delay at a time, so it cannot hold the coupling {couplings[0]}. "
            "Use LindbladSimulator for the whole model, or pass drop_couplings=True."
        )
    return terms, pairs


def noise_model(channels: _Channels, dt: float | None) -> NoiseModel:
    from qiskit_aer.noise import LocalNoisePass, NoiseModel

    model = NoiseModel()
    _noise_passes(model).append(LocalNoisePass(partial(_idle_channel, channels, dt), op_types=Delay))
    return model


def delay_noise(model: NoiseModel) -> list | None:
    """The functions of (delay, qubits) whose channels follow each delay; None if a pass does anything else."""
    parts = [
        [getattr(step, name, None) for name in ("_func", "_ops", "_method")] for step in _noise_passes(model)
    ]
    known = all(function and rest == [(Delay,), "append"] for function, *rest in parts)
    return [part[0] for part in parts] if known else None


def _noise_passes(model: NoiseModel) -> list:
    """Aer has no public way to add or read noise that depends on a delay's length; its models use this list."""
    passes = getattr(model, "_custom_noise_passes", None)
    if not isinstance(passes, list):
        raise RuntimeError(
            f"qiskit-aer {version('qiskit-aer')} keeps the noise of delays in a place that qiskit-lindblad "
            "does not know. Install qiskit-aer 0.17 or 0.18, or upgrade qiskit-lindblad."
        )
    return passes


def _is_local(*labels: str) -> bool:
    return len(support(*map(from_label, labels))) == 1


def _idle_channel(
    channels: _Channels, dt: float | None, delay: Delay, qubits: list[int]
) -> Instruction | None:
    channel = channels.get(tuple(qubits))
    return (
        None if channel is None else Kraus(channel(seconds(delay.params[0], delay.unit, dt))).to_instruction()
    )
