"""The models that the commands read and the results that they write."""

import json
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._experiments.idle.result import LindbladResult
from .._formats.archive import check_writable, is_archive, write_atomically
from .._model.lindbladian import Lindbladian
from .._plots.page import history_page, write_page
from .._report import Report
from .._results import history
from .._results.output.document import to_text
from .._results.output.file import OTHER_SUFFIXES, PAGE_SUFFIXES
from .._support.words import capitalised

_MAX_JSON_BYTES = 1 << 28
_EXAMPLE = '{"hamiltonian": {"ZZ": 5e4}, "dissipator": {"IZ,IZ": 2e3}}'


def analysis_options(options: Namespace, qubits: Sequence[int] | None) -> dict[str, Any]:
    """The arguments that fitting and learning share."""
    start = {} if options.start is None else {"start": _read_model(options.start, qubits)}
    return start | {
        "slow_noise": options.slow_noise,
        "preparation_error": options.preparation_error,
        "progress": not options.quiet,
        "threads": options.threads,
    }


def check_output(output: Path, *inputs: Path | None) -> None:
    if check_writable(output).suffix.lower() in (*PAGE_SUFFIXES, *set(OTHER_SUFFIXES) - {".json"}):
        raise ValueError(f"--output must name an .npz or a .json file, not {output}.")
    if any(path is not None and path.resolve() == output.resolve() for path in inputs):
        raise ValueError(f"--output would overwrite {output}, which this command needs; name another file.")


def check_report(report: Path | None, *others: Path | None) -> None:
    if report is not None and check_writable(report).suffix.lower() not in PAGE_SUFFIXES:
        raise ValueError(f"--report must name an .html file, not {report}.")
    if report is not None and any(path is not None and path.resolve() == report.resolve() for path in others):
        raise ValueError(f"--report would overwrite {report}, which this command needs; name another file.")


def present(result: Report, options: Namespace) -> None:
    """Print the result and write its page. A closed pipe does not cost the page, nor a full disk the text."""
    try:
        print(as_json(result.to_dict()) if options.json else result)
    finally:
        if options.report is not None:
            write_page(result._page(), options.report)


def present_runs(results: Sequence[Report], names: Sequence[str], options: Namespace) -> None:
    """As `present`, with each run's report and then their figures side by side. The JSON is a list."""
    records = as_json([result.to_dict() | {"run": name} for result, name in zip(results, names, strict=True)])
    if options.output is not None:
        with write_atomically(options.output) as stream:
            stream.write(f"{records}\n".encode())
    try:
        reports = (
            f"{capitalised(name)}\n{result}".lstrip() for result, name in zip(results, names, strict=True)
        )
        print(
            *[records] if options.json else [*reports, to_text([history.section(results, names)])], sep="\n\n"
        )
    finally:
        if options.report is not None:
            write_page(history_page(results), options.report)


def holds_shots(output: Path) -> bool:
    return output.suffix.lower() != ".json"


def save(result: Report, output: Path) -> None:
    if holds_shots(output):
        result.save(output)
    else:
        with write_atomically(output) as stream:
            stream.write(f"{as_json(result.to_dict())}\n".encode())


def as_json(record: dict[str, Any] | list) -> str:
    return json.dumps(record, indent=2, allow_nan=False)


def _read_model(file: Path, qubits: Sequence[int] | None) -> Lindbladian:
    if is_archive(file):
        result = LindbladResult.load(file)
        if qubits is not None and tuple(qubits) != result.data.qubits:
            raise ValueError(
                f"{file} is a result on the qubits {list(result.data.qubits)}, not {list(qubits)}."
            )
        return result.lindbladian
    if file.stat().st_size > _MAX_JSON_BYTES:
        raise ValueError(f"{file} is past the limit of {_MAX_JSON_BYTES >> 20} MiB for a model.")
    try:
        model = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file} is neither a saved result nor JSON ({error}).") from None
    parts = model.items() if isinstance(model, dict) else ()
    if not parts or any(k not in ("hamiltonian", "dissipator") or not isinstance(v, dict) for k, v in parts):
        raise ValueError(f"{file} must be a saved result (.npz) or a model such as {_EXAMPLE}.")
    try:
        rates: dict[Any, Any] = {
            tuple(map(str.strip, key.split(","))): complex(**rate) if isinstance(rate, dict) else rate
            for key, rate in model.get("dissipator", {}).items()
        }
        return Lindbladian(model.get("hamiltonian"), rates)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{file}: {error}") from None
