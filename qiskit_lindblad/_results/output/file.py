"""The `result` section of an archive. Terms are stored by label, apart from how a fit arranges them."""

from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData, read_shots, shots_section
from ..._formats.archive import Archive, Location, check_path, open_archive, section, write_archive
from ..._inference.parameters.model import Fit, Kind, Model, Shape, Term
from ..._model.lindbladian import Lindbladian
from ..._pauli.labels import check_label, from_label, to_label
from ..._support.checks import check_positive

_VERSION = 1
_KINDS = {"h": Kind.HAMILTONIAN, "a": Kind.RATE, "re": Kind.REAL, "im": Kind.IMAG}
_SHAPES = {"none": Shape.NONE, "gaussian": Shape.GAUSSIAN, "telegraph": Shape.TELEGRAPH}


def write_result(path: Location, fit: Fit, data: ShotData) -> None:
    if not isinstance(path, BytesIO) and (suffix := check_path(path).suffix.lower()) in (".csv", ".json"):
        raise ValueError(
            f"A result is saved as an .npz archive, not as {suffix}. "
            "For a table use to_dataframe().to_csv(), and for JSON use to_dict()."
        )
    model, order = fit.model, _file_order(fit.model)
    kinds, shapes = ({code: name for name, code in names.items()} for names in (_KINDS, _SHAPES))
    header = {
        "terms": [
            [kinds[term.kind], *(to_label(p, model.width) for p in (term.left, term.right) if p)]
            for term in model.terms
        ],
        "slow_noise": [shapes[shape] for shape in model.shapes],
        "hamiltonian": dict(fit.lindbladian.hamiltonian),
        "dissipator": [[p, q, a.real, a.imag] for (p, q), a in fit.lindbladian.dissipator.items()],
        "window": float(fit.window),
        "chi2_per_dof": float(fit.chi2_per_dof),
        "warnings": fit.warnings,
        "notes": fit.notes,
        "detection_limits": {key: float(limit) for key, limit in fit.detection_limits.items()},
    }
    arrays = {"values": model.values[order], "covariance": fit.covariance[np.ix_(order, order)]}
    write_archive(path, section("result", _VERSION, header, **arrays), shots_section(data))


def read_result(path: Location) -> tuple[Fit, ShotData]:
    with open_archive(path) as archive:
        header = archive.header("result", _VERSION)
        data = read_shots(archive)
        return _read_fit(archive, header, data.num_qubits), data


def _file_order(model: Model) -> NDArray[np.int64]:
    """The index in `model.values` of each parameter of a file."""
    return np.concatenate(
        [np.arange(len(model.terms)), *model.readout, model.preparation, model.slow, [model.offset]]
    )


def _read_fit(archive: Archive, header: dict[str, Any], width: int) -> Fit:
    terms = [_read_term(entry, width) for entry in header["terms"]]
    if len(set(terms)) < len(terms):
        raise ValueError("it lists a term twice")
    shapes = header["slow_noise"]
    if len(shapes) != width or set(shapes) - set(_SHAPES):
        raise ValueError(f"its slow noise shapes are {shapes!r}")
    blank = Model.from_terms(width, dict.fromkeys(terms, 0.0))
    order = _file_order(blank)
    stored = archive.array("result_values", np.float64, (len(order),))
    if not np.isfinite(stored).all():
        raise ValueError("a fitted value is not finite")
    values, covariance = blank.values.copy(), np.zeros((len(blank.values),) * 2)
    values[order] = stored
    covariance[np.ix_(order, order)] = archive.array("result_covariance", np.float64, (len(order),) * 2)
    dissipator = {(p, q): complex(real, imag) for p, q, real, imag in header["dissipator"]}
    return Fit(
        model=Model(width, blank.terms, values, tuple(_SHAPES[name] for name in shapes)),
        covariance=covariance,
        lindbladian=Lindbladian(header["hamiltonian"], dissipator, num_qubits=width),
        window=check_positive(header["window"], "window", allow_zero=True),
        chi2_per_dof=float(header["chi2_per_dof"]),
        warnings=tuple(map(str, header["warnings"])),
        notes=tuple(map(str, header["notes"])),
        detection_limits={key: float(limit) for key, limit in dict(header["detection_limits"]).items()},
    )


def _read_term(entry: list[str], width: int) -> Term:
    name, *labels = entry
    paulis = [from_label(check_label(label, width)) for label in labels]
    count = 2 if name in ("re", "im") else 1
    if name not in _KINDS or len(labels) != count or labels != sorted(set(labels)) or not all(paulis):
        raise ValueError(f"{entry!r} is not a term")
    return Term(_KINDS[name], *paulis)
