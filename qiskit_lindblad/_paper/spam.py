"""Errors of preparation and measurement, given or calibrated from the settings at t = 0."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.shot_arrays import bits_at
from .._data.shots import ShotData
from .._support.checks import check_probabilities

# Below this, correcting a qubit would multiply its noise more than twentyfold.
_MIN_RETENTION = 0.05


@dataclass(frozen=True, eq=False)
class Spam:
    """Per qubit: a prepared Bloch vector shrinks by r_P, and a component x reads as r_M x + offset."""

    preparation: NDArray[np.float64]
    measurement: NDArray[np.float64]
    offset: NDArray[np.float64]
    warnings: tuple[str, ...]

    @property
    def flip_probability(self) -> NDArray[np.float64]:
        return (1 - self.preparation * self.measurement) / 2


def check_retention(value: ArrayLike | None, name: str, width: int | None = None) -> NDArray | None:
    """One retention per qubit, or None; the width is checked once it is known."""
    if value is None:
        return None
    retention = check_probabilities(value, name, np.size(value) if width is None else width)
    if (retention < _MIN_RETENTION).any():
        raise ValueError(f"{name} is 1 for a perfect qubit and at least {_MIN_RETENTION}, not {value!r}.")
    return retention


def calibrate(data: ShotData, preparation: ArrayLike | None, measurement: ArrayLike | None) -> Spam:
    """Use the retentions given, and find the rest from the settings at t = 0.

    Those show only the product r_P r_M. With neither given, all of it is put down to the measurement.
    """
    width = data.num_qubits
    r_p = check_retention(preparation, "preparation_retention", width)
    r_m = check_retention(measurement, "measurement_retention", width)
    if r_p is not None and r_m is not None:
        return Spam(r_p, r_m, np.zeros(width), ())
    up, down = _responses(data._take(data.times == 0))
    known = np.isfinite(up + down)
    given = r_p if r_p is not None else r_m if r_m is not None else np.ones(width)
    product = np.where(known, (up - down) / 2, given)
    for position in np.flatnonzero(product < _MIN_RETENTION):
        raise ValueError(
            f"Qubit {data.qubits[position]} keeps {product[position]:.2f} of its preparation at t = 0, "
            f"too little to correct. Leave it out with data.subset."
        )
    warnings = []
    if not known.all():
        missing = "any qubit" if not known.any() else f"qubits {np.array(data.qubits)[~known].tolist()}"
        warnings.append(
            f"No settings at t = 0 calibrate {missing}, so errors of preparation and readout shrink the "
            f"estimates. Pass preparation_retention and measurement_retention (1 if perfect)."
        )
    r_p, r_m = (given, product / given) if r_m is None else (product / given, given)
    return Spam(r_p, r_m, np.where(known, (up + down) / 2, 0), tuple(warnings))


def _responses(data: ShotData) -> NDArray[np.float64]:
    """Each qubit's mean outcome along its own axis, prepared up and prepared down; NaN without shots."""
    settings = data._settings
    means = np.full((2, settings.width), np.nan)
    for position in range(settings.width):
        outcomes = 1.0 - 2.0 * bits_at(data._packed, position)
        matched = settings.axes[:, position] == settings.bases[:, position]
        for sign in (0, 1):
            chosen = np.repeat(matched & (settings.signs[:, position] == sign), data.shots)
            if chosen.any():
                means[sign, position] = outcomes[chosen].mean()
    return means
