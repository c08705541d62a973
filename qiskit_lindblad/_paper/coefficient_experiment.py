"""The circuits of coefficient learning."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from .._data.settings import Settings
from .._execution.experiment import IdleExperiment
from .._support.checks import check_qubits
from .completeness import check_probes
from .design import Design, check_design
from .probes import probe_weight, shared_settings
from .sampling import node_settings
from .schedules import Schedule

# The settings per node that suit the rarest probe; its error bar is taken across them.
_DRAWS_PER_PROBE = 16
# The share of the settings that test the candidates. It widens the error bars by an eighth.
_CHECK_SHARE = 0.2


class CoefficientExperiment(IdleExperiment):
    """Prepare Pauli eigenstates with random signs, wait until each Chebyshev node, and measure probes.

    Args:
        qubits: The physical qubits; position i of a label is `qubits[i]`.
        design: The probes to measure, from `patchwise_design`. Shadows can do without.
        max_time: The window in seconds, as from `protocol.longest_window`.
        shots: The whole budget, never exceeded.
        degree: The degree of the interpolation, 3 by default; there is one more node than that.
        schedule: Takes the place of `max_time` and `degree`, and of `shots` unless that is given.
        method: "shadows" draws all axes and bases at random. "probes" goes probe by probe, with
            compatible probes sharing a setting, and a fifth of the settings test the candidates.
            "auto" takes the one that meets the rarest probe more often.
        shots_per_setting: By default up to 100, and more only to stay within 20,000 settings.
        calibrate: Spend 5% of the shots at t = 0, to calibrate preparation and readout.
        seed: Draws the settings.

    Example:
        >>> from qiskit_lindblad import CoefficientExperiment
        >>> len(CoefficientExperiment([0], max_time=5e-6, shots=10_000, degree=5).circuits())
        7
    """

    def __init__(
        self,
        qubits: Iterable[int],
        design: Design | None = None,
        *,
        max_time: float | None = None,
        shots: int | None = None,
        degree: int | None = None,
        schedule: Schedule | None = None,
        method: Literal["auto", "shadows", "probes"] = "auto",
        shots_per_setting: int | None = None,
        calibrate: bool = True,
        seed: int | None = None,
    ) -> None:
        physical = check_qubits(qubits)
        if method not in ("auto", "shadows", "probes"):
            raise ValueError(f"method must be 'auto', 'shadows' or 'probes', not {method!r}.")
        free = np.zeros((1, len(physical)), dtype=np.uint8)
        # One setting in `period` suits the rarest probe.
        self._method = "shadows"
        patterns = (free, free)
        period = 1
        if design is not None:
            if check_design(design).num_qubits != len(physical):
                raise ValueError(
                    f"The design has {design.num_qubits} qubits, but qubits names {len(physical)}."
                )
            period = 3 ** max(map(probe_weight, design.probes))
            if method != "shadows":
                shared = shared_settings(design.probes)
                if method == "probes" or len(shared[0]) < period:
                    self._method = "probes"
                    patterns = shared
                    period = len(shared[0])
        elif method == "probes":
            raise ValueError("method='probes' needs a design, from patchwise_design.")
        settings, repeats = node_settings(
            len(physical),
            patterns=patterns,
            min_draws=_DRAWS_PER_PROBE * period,
            order=1,
            max_time=max_time,
            degree=degree,
            schedule=schedule,
            shots=shots,
            shots_per_setting=shots_per_setting,
            calibrate=calibrate,
            seed=seed,
        )
        super().__init__(physical, settings, repeats, seed=seed, patterns=patterns)
        # A checkpoint knows its experiment by the settings before this change, so that earlier ones still resume.
        if design is not None and self._method == "probes" and shots is not None:
            self._settings = _with_checks(settings, design, len(patterns[0]))

    @property
    def method(self) -> str:
        """The way of measuring in use, "shadows" or "probes"."""
        return self._method


def _with_checks(settings: Settings, design: Design, period: int) -> Settings:
    """The settings, with the last few at each node given to the probes that test the candidates."""
    probes, _ = check_probes(design)
    if not probes:
        return settings
    patterns = shared_settings(probes)
    axes = settings.axes.copy()
    bases = settings.bases.copy()
    for time in np.unique(settings.delays[settings.delays > 0]):
        rows = np.flatnonzero(settings.delays == time)
        rows = rows[math.ceil(len(rows) * (1 - _CHECK_SHARE) / period) * period :]
        for codes, pattern in zip((axes, bases), patterns, strict=True):
            wanted = np.resize(pattern, (len(rows), settings.width))
            codes[rows] = np.where(wanted, wanted, codes[rows])
    return replace(settings, axes=axes, bases=bases)
