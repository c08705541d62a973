"""`qiskit-lindblad run`."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError

from .._experiments.circuit.learning import learn_circuit
from .._experiments.device.learning import learn_device
from .._experiments.layer.learning import learn_layer
from .._learn import learn
from .._plan import plan
from .files import analysis_options, as_json, check_output, check_report, holds_shots, present, save
from .layer import circuit_options, device_options, read_circuits, read_layer, refuse_idle_options


def execute(options: Namespace) -> None:
    measure, arguments = _call(options)
    if options.dry_run:
        planned = plan(**_target(options), checkpoint=options.checkpoint, device=options.device, **arguments)
        print(as_json(planned.to_dict()) if options.json else planned)
        return

    if options.no_fit and (
        options.json or options.report or (options.output and not holds_shots(options.output))
    ):
        raise ValueError(
            "--no-fit saves shots to an .npz file, and has no result to give as JSON or as a report."
        )
    output = options.output or _unused_name(options.backend)
    checkpoint = options.checkpoint or output.with_name(f"{output.stem}.checkpoint.npz")
    check_output(output, checkpoint)
    check_report(options.report, output, checkpoint)
    if output.exists() and output.stat().st_size and not checkpoint.exists():
        raise FileExistsError(f"{output} exists and may hold shots; remove it or name another --output.")
    arguments |= {"checkpoint": checkpoint, "fit": not options.no_fit}
    outcome = measure(**_target(options), **arguments)
    try:
        if options.no_fit:
            outcome.save(output)
        else:
            save(outcome, output)
    except OSError as error:
        raise OSError(f"The result was not saved ({error}). The shots are in {checkpoint}.") from error
    if options.checkpoint is None and holds_shots(output):
        checkpoint.unlink()
    shots = "with its shots" if holds_shots(output) else f"and its shots to {checkpoint}"
    saved = f"the shots to {output}" if options.no_fit else f"the result to {output}, {shots}"
    print(f"Saved {saved}.", file=sys.stderr)
    present(outcome, options)


def _call(options: Namespace) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The function that measures, and its arguments besides those of `_target`."""

    def given(*names: str) -> dict[str, Any]:
        return {name: getattr(options, name) for name in ("shots", "seed", *names)}

    if options.device:
        circuits = None if options.circuit is None else read_circuits(options.circuit)
        return learn_device, given("qubits") | device_options(options) | {"circuits": circuits}
    if options.circuit is not None:
        return learn_circuit, given() | circuit_options(options) | {
            "circuits": read_circuits(options.circuit)
        }
    if options.layer is not None:
        refuse_idle_options(options)
        return learn_layer, given("qubits") | analysis_options(options, options.qubits)
    return learn, given("qubits", "max_time", "echo", "precision") | analysis_options(options, options.qubits)


def _target(options: Namespace) -> dict[str, Any]:
    """The backend, and the layer if there is one."""
    backend = _backend(options.backend)
    return {"backend": backend} | (
        {} if options.layer is None else {"layer": read_layer(options.layer, backend.num_qubits)}
    )


def _unused_name(backend: str) -> Path:
    stem = f"{re.sub(r'[^A-Za-z0-9_]', '_', backend)}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (stem + (f"-{number}" if number > 1 else "") for number in count(1))
    return Path(next(name for name in names if not any(Path().glob(f"{name}.*"))) + ".npz")


def _backend(name: str) -> BackendV2:
    if name.lower().startswith("fake"):
        return _fake_backend(name)

    from qiskit_ibm_runtime import QiskitRuntimeService

    try:
        service = QiskitRuntimeService()
    except Exception as error:
        # The runtime's message can quote the account, so only its kind is shown.
        raise RuntimeError(
            f"Could not open the saved IBM account to reach {name} ({type(error).__name__}). Check the "
            "connection, save an account with QiskitRuntimeService.save_account, or name a fake backend."
        ) from None
    try:
        return service.backend(name)
    except QiskitBackendNotFoundError:
        names = sorted(backend.name for backend in service.backends())
        raise ValueError(f"The saved IBM account has no backend {name!r}; it has {names}.") from None


def _fake_backend(name: str) -> BackendV2:
    from qiskit_ibm_runtime import fake_provider

    kinds = {
        kind.backend_name: kind
        for kind in vars(fake_provider).values()
        if getattr(kind, "backend_name", None)
    }
    for known, kind in kinds.items():
        if name.lower() in (known, known.replace("_", ""), kind.__name__.lower()):
            return kind()
    raise ValueError(f"There is no fake backend {name!r}; try fake_manila (5 qubits) or fake_fez (156).")
