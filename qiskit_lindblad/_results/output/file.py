"""The `result` section of an archive. Terms are stored by label, apart from how a fit arranges them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.shot_storage import shots_section
from ..._data.shots import ShotData, read_shots
from ..._data.steps import DELAY, LengthUnit
from ..._formats.archive import (
    Archive,
    FormatError,
    Location,
    PathLike,
    check_path,
    open_archive,
    section,
    write_archive,
)
from ..._forward.drift import Figure
from ..._forward.model import Model
from ..._inference.covariance import Covariance
from ..._model.lindbladian import Lindbladian
from ..._support.checks import check_positive
from ..._version import __version__
from ..fit_record import Fit

_VERSION = 4
PAGE_SUFFIXES = (".html", ".htm")
OTHER_SUFFIXES = (".csv", ".tsv", ".json", ".xlsx", ".txt", ".md", ".pdf", ".png", ".svg")


def check_archive_name(path: PathLike) -> None:
    """Refuse a name that promises another kind of file."""
    if (suffix := check_path(path).suffix.lower()) in OTHER_SUFFIXES:
        raise ValueError(
            f"A result is saved as an .npz archive or an .html report, not as {suffix}. "
            "For a table use to_dataframe().to_csv(), and for JSON use to_dict()."
        )


def write_result(path: Location, fit: Fit, data: ShotData) -> None:
    write_archive(path, fit_section("result", fit), shots_section(data))


def fit_section(name: str, fit: Fit) -> dict[str, NDArray]:
    """The arrays to hand to `write_archive`."""
    model = fit.model
    header = model.header() | {
        "hamiltonian": dict(fit.lindbladian.hamiltonian),
        "dissipator": [[p, q, a.real, a.imag] for (p, q), a in fit.lindbladian.dissipator.items()],
        "release": __version__,
        "window": float(fit.window),
        "chi2_per_dof": float(fit.chi2_per_dof),
        "warnings": fit.warnings,
        "notes": fit.notes,
        "detection_limits": {key: float(limit) for key, limit in fit.detection_limits.items()},
        "local_limits": {key: limits.ndim for key, limits in fit.local_limits.items()},
        "carried": [i for i, key in enumerate(model.keys) if key in fit.carried],
        "affected": fit.affected,
        "drift": fit.drift,
        "swept": fit.swept,
        "sparse": _is_sparse(fit.covariance),
    }
    arrays = {"values": model.values, **_covariance_arrays(fit.covariance)}
    arrays["loose"] = np.empty((0, len(model.values))) if fit.loose is None else fit.loose
    arrays["echo_times"] = np.array([(q, *own) for q, own in fit.echo_times.items()], float).reshape(-1, 3)
    arrays |= {f"limits_{key}": limits for key, limits in fit.local_limits.items()}
    if fit.point_errors is not None:
        header["points"] = len(fit.point_errors)
        arrays["point_errors"] = fit.point_errors
    return section(name, _VERSION, header, **arrays)


def _is_sparse(covariance: Covariance) -> bool:
    return covariance.shared.size > 0 or 4 * len(covariance.values) < len(covariance) ** 2


def _covariance_arrays(covariance: Covariance) -> dict[str, NDArray]:
    if not _is_sparse(covariance):
        return {"covariance": covariance.dense()}
    return {f"covariance_{name}": getattr(covariance, name) for name in ("places", "values", "shared")}


def _read_covariance(archive: Archive, name: str, header: dict[str, Any], size: int) -> Covariance:
    if not header.get("sparse"):
        return Covariance.of(archive.array(f"{name}_covariance", np.float64, (size, size)))
    places = archive.array(f"{name}_covariance_places", np.int64, (None,))
    if (np.diff(places, prepend=-1, append=size**2) <= 0).any():
        raise ValueError(f"{name}_covariance_places do not ascend within the matrix")
    values = archive.array(f"{name}_covariance_values", np.float64, places.shape)
    return Covariance(places, values, archive.array(f"{name}_covariance_shared", np.float64, (size, None)))


def read_result(path: Location, unit: LengthUnit = DELAY) -> tuple[Fit, ShotData]:
    with open_archive(path) as archive:
        if archive.has("maps"):
            raise FormatError(f"{archive.file} is the result of a circuit. Open it with CircuitResult.load.")
        if archive.has("idle"):
            raise FormatError(f"{archive.file} is the model of a device. Open it with DeviceModel.load.")
        archive.header("result", _VERSION)
        data = read_shots(archive)
        own = data._settings.length_unit
        if own is not unit:
            raise FormatError(
                f"{archive.file} is the result of {own.subject}. Open it with {own.result_class}.load."
            )
        if not data._origin.defines(data._settings.cycles):
            raise KeyError("layer")
        return read_fit(archive, "result", data.num_qubits), data


def read_fit(archive: Archive, name: str, width: int) -> Fit:
    """The inverse of `fit_section`, inside `open_archive`."""
    header = archive.header(name, _VERSION)
    terms, flaws = Model.stored_keys(header, width)
    values = archive.array(f"{name}_values", np.float64, (len(terms) + len(flaws),))
    if not np.isfinite(values).all():
        raise ValueError("a fitted value is not finite")
    dissipator = {(p, q): complex(real, imag) for p, q, real, imag in header["dissipator"]}
    return Fit(
        model=Model(width, terms, flaws, values),
        covariance=_read_covariance(archive, name, header, len(values)),
        lindbladian=Lindbladian(header["hamiltonian"], dissipator, num_qubits=width),
        window=check_positive(header["window"], "window", allow_zero=True),
        chi2_per_dof=float(header["chi2_per_dof"]),
        warnings=tuple(map(str, header["warnings"])),
        notes=tuple(map(str, header["notes"])),
        detection_limits={key: float(limit) for key, limit in dict(header["detection_limits"]).items()},
        # Version 1 has none of these.
        local_limits={
            key: archive.array(f"{name}_limits_{key}", np.float64, (width,) * min(rank, 2))
            for key, rank in dict(header.get("local_limits", {})).items()
        },
        carried=frozenset((terms + flaws)[i] for i in header.get("carried", ())),
        affected=tuple(range(width)[position] for position in header.get("affected", ())),
        drift=tuple(
            (
                Figure(figure).value,
                range(len(terms) if Figure(figure) is Figure.TERM else width)[position],
                float(rms),
                float(error),
            )
            for figure, position, rms, error in header.get("drift", ())
        ),
        loose=archive.array(f"{name}_loose", np.float64, (None, len(values)))
        if header["version"] > 1
        else None,
        swept=bool(header.get("swept")),
        echo_times=_read_echo_times(archive, name, width) if header["version"] > 2 else {},
        point_errors=archive.array(f"{name}_point_errors", np.float64, (header["points"],))
        if "points" in header
        else None,
    )


def _read_echo_times(archive: Archive, name: str, width: int) -> dict[int, tuple[float, float]]:
    table = archive.array(f"{name}_echo_times", np.float64, (None, 3))
    if not (np.isin(table[:, 0], range(width)).all() and (table[:, 1:] > 0).all()):
        raise ValueError(f"{name}_echo_times holds no positions with positive times")
    return {int(position): (time, error) for position, time, error in table.tolist()}
