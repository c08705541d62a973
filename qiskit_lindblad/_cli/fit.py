"""`qiskit-lindblad fit`."""

from argparse import Namespace

from .._data.content import Content
from .._data.shots import ShotData
from .._data.steps import DELAY
from .._experiments.circuit.learning import fit_circuit
from .._experiments.device.learning import fit_device
from .._experiments.layer.learning import fit_layer
from .._fit import fit
from .._report import Report
from .._results import history
from .._results.output.document import to_text
from .files import analysis_options, check_output, check_report, holds_shots, present, present_runs, save
from .layer import circuit_options, device_options, read_layer, refuse_idle_options


def execute(options: Namespace) -> None:
    if options.no_search and options.start is None:
        raise ValueError("--no-search refits a known structure, so it needs --start.")
    if options.output is not None:
        check_output(options.output, options.file)
    check_report(options.report, options.file, options.output)
    if options.each_run and options.output is not None and holds_shots(options.output):
        raise ValueError("--each-run gives several results, so --output must name a .json file.")
    content = Content.read(ShotData, options.file, options.sweep)

    def fit_each_run() -> list[Report]:
        return [_fit(run, content.names_qubits, options) for run in content.runs()]

    if options.each_run:
        present_runs(fit_each_run(), content.run_names, options)
        return
    data = content.pooled()
    result = _fit(data, content.names_qubits, options)
    if options.output is not None:
        save(result, options.output)
    present(result, options)
    if data._origin.warnings and len(content.runs()) > 1 and not options.json:
        # The pooled figures hold for none of the runs, so the user will want these next.
        print(f"\n{to_text([history.section(fit_each_run(), content.run_names)])}")


def _fit(data: ShotData, named: bool, options: Namespace) -> Report:
    """`named` says whether the file gave the physical qubits."""
    if data._origin.device is not None:
        if options.qubits is not None:
            raise ValueError("--qubits cannot be given for the shots of a whole device.")
        return fit_device(data, **device_options(options))
    if data._origin.circuit is not None:
        return fit_circuit(data, **circuit_options(options))
    if options.qubits is not None:
        # The positions of a table can be chosen and reordered. A full list of other numbers names them.
        renames = (
            not named and len(options.qubits) == data.num_qubits and max(options.qubits) >= data.num_qubits
        )
        data = data._on(options.qubits) if renames else data.subset(options.qubits)
    # Without a backend, the qubit numbers are mere positions and need not match those of --start.
    physical = data.qubits if data.backend else None
    if options.layer is None and data._settings.length_unit is DELAY:
        return fit(data, search=not options.no_search, **analysis_options(options, physical))
    if options.layer is None and not data._origin.defines(data._settings.cycles):
        raise ValueError(
            f"{options.file} holds depths, so name the gates that were repeated, as in --layer 'cz 0 1'."
        )
    refuse_idle_options(options)
    layer = None if options.layer is None else read_layer(options.layer)
    return fit_layer(data, layer, **analysis_options(options, physical))
