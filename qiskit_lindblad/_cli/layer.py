"""The options `--layer` and `--circuit`."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit.library import ECRGate

_EXAMPLE = "'cz 0 1; sx 2; ry(pi/2) 3'"
_GATES = (*qasm2.LEGACY_CUSTOM_INSTRUCTIONS, qasm2.CustomInstruction("ecr", 0, 2, ECRGate, builtin=True))
_IDLE_OPTIONS = ("start", "no_search", "max_time", "echo", "precision")


def read_layer(text: str, width: int = 0) -> QuantumCircuit:
    """From an OpenQASM 2 or QPY file, or from gates with their qubits, which then get at least this `width`."""
    file = Path(text).expanduser()
    try:
        if file.suffix.lower() == ".qpy":
            with file.open("rb") as stream:
                return qpy.load(stream)[0]
        source = (
            file.read_text(encoding="utf-8-sig") if file.suffix.lower() == ".qasm" else _as_qasm(text, width)
        )
        return qasm2.loads(source, include_path=(), custom_instructions=_GATES)
    except OSError:
        raise
    except Exception as error:
        reason = re.sub(r"^<input>:\d+,\d+: ", "", str(getattr(error, "message", error))).rstrip(".")
        raise ValueError(
            f"--layer {text!r} is not a .qasm or .qpy file of gates, or a list such as {_EXAMPLE}: {reason}."
        ) from None


def read_circuits(file: Path) -> list[QuantumCircuit]:
    """All those of a QPY file, or that of an OpenQASM 2 file."""
    try:
        if file.suffix.lower() == ".qpy":
            with file.open("rb") as stream:
                return qpy.load(stream)
        return [
            qasm2.loads(file.read_text(encoding="utf-8-sig"), include_path=(), custom_instructions=_GATES)
        ]
    except OSError:
        raise
    except Exception as error:
        reason = str(getattr(error, "message", error)).removeprefix("<input>:").rstrip(".")
        raise ValueError(f"--circuit {file} is neither a .qpy file nor OpenQASM 2: {reason}.") from None


def circuit_options(options: Namespace) -> dict[str, Any]:
    """The arguments that `learn_circuit` and `fit_circuit` share. Options that they lack are refused."""
    refuse_idle_options(options)
    for name in "layer", "qubits", "preparation_error":
        if getattr(options, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} cannot be given for a circuit.")
    return {"slow_noise": options.slow_noise, "progress": not options.quiet, "threads": options.threads}


def device_options(options: Namespace) -> dict[str, Any]:
    """The same for `learn_device` and `fit_device`."""
    for name in *_IDLE_OPTIONS, "layer", "slow_noise", "preparation_error":
        if getattr(options, name, None) is not None and (name != "no_search" or options.no_search):
            raise ValueError(f"--{name.replace('_', '-')} cannot be given for a whole device.")
    return {"progress": not options.quiet, "threads": options.threads}


def refuse_idle_options(options: Namespace) -> None:
    for name in _IDLE_OPTIONS:
        if getattr(options, name, None) is not None and (name != "no_search" or options.no_search):
            raise ValueError(
                f"--{name.replace('_', '-')} applies to idle qubits, and cannot be given for a layer."
            )


def _as_qasm(text: str, width: int) -> str:
    lines = []
    for part in filter(str.strip, re.split(r";|,(?=\s*[a-z]\w*[\s(])(?![^()]*\))", text.lower())):
        if not (match := re.fullmatch(r"\s*([a-z]\w*(?:\(.*\))?)((?:[\s,]+\d{1,6})+)\s*", part)):
            raise ValueError(f"{part.strip()!r} is no gate with its qubits")
        qubits = [int(number) for number in re.findall(r"\d+", match[2])]
        outcome = " -> c[0]" if match[1] == "measure" else ""
        lines.append(f"{match[1]} {','.join(f'q[{qubit}]' for qubit in qubits)}{outcome};")
        width = max(width, max(qubits) + 1)
    return f'include "qelib1.inc"; qreg q[{width}]; creg c[1]; {" ".join(lines)}'
