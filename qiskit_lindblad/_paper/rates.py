"""The Pauli error rates of shot data, time by time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.shots import ShotData
from .._inference.population import rate_samples, recover_rates
from .._pauli.labels import to_label
from .._support.checks import check_count, check_positive
from .._support.mapping import FrozenMap
from .spam import Spam, calibrate
from .traces import Traces
from .usable_shots import check_data, random_settings


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Estimates against time.

    Attributes:
        times: The delays in seconds.
        values: By label or probe, a read-only array over `times`.
        stderr: Their standard errors, likewise.
    """

    times: NDArray[np.float64]
    values: Mapping
    stderr: Mapping

    def __repr__(self) -> str:
        return f"<TimeSeries: {len(self.values)} quantities at {len(self.times)} times>"


def time_series(traces: Traces, keys: list, groups: int | None = None) -> TimeSeries:
    """The means of `traces` at each time, or their medians of means."""
    tables = [part.reshape(len(keys), len(traces.times)) for part in traces.means().summary(groups)]
    for array in (traces.times, *tables):
        array.flags.writeable = False
    return TimeSeries(traces.times, *(FrozenMap(zip(keys, t, strict=True)) for t in tables))


def pauli_rates(
    data: ShotData,
    *,
    threshold: float = 0.0,
    significance: float = 3.0,
    max_candidates: int = 256,
    preparation_retention: ArrayLike | None = None,
    measurement_retention: ArrayLike | None = None,
) -> TimeSeries:
    """The Pauli error rates χ_PP(t) by label, found by population recovery.

    Args:
        data: Shots with random matched settings, as from a `StructureExperiment`; others are ignored.
        threshold: Keep the Paulis whose rate, averaged over the times, is above this.
        significance: That average must also exceed this many standard errors.
        max_candidates: The most prefixes to follow, and so the most Paulis returned.
        preparation_retention: r_P, one number or one per qubit.
        measurement_retention: r_M. Unless both are given, the settings at t = 0 calibrate them.

    Returns:
        A `TimeSeries` by label.

    Raises:
        ValueError: The shots have no random matched settings.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, StructureExperiment, protocol
        >>> backend = LindbladSimulator(Lindbladian(dissipator={("Z", "Z"): 5e4}))
        >>> data = StructureExperiment([0], max_time=1e-5, shots=20_000, seed=1).run(backend)
        >>> print(f"{protocol.pauli_rates(data).values['Z'][-1]:.1f}")
        0.3
    """
    data = check_data(data)
    spam = calibrate(data, preparation_retention, measurement_retention)
    labels, traces = rate_traces(
        random_settings(data, matched=True),
        spam,
        threshold=check_positive(threshold, "threshold", allow_zero=True),
        significance=check_positive(significance, "significance", allow_zero=True),
        max_candidates=check_count(max_candidates, "max_candidates"),
    )
    return time_series(traces, labels)


def rate_traces(data: ShotData, spam: Spam, **search: Any) -> tuple[list[str], Traces]:
    """Search all times together, with the options of `recover_rates`; then sample every Pauli found."""
    shots = data._settings, data._offsets, data._packed
    flips = spam.flip_probability
    paulis = list(recover_rates(*shots, flip_probability=flips, **search))
    samples = rate_samples(paulis, *shots, flip_probability=flips)
    rows, columns = np.indices(samples.shape).reshape(2, -1)
    traces = Traces(data._settings, data.shots, len(paulis), rows, columns, samples.ravel())
    return [to_label(pauli, data.num_qubits) for pauli in paulis], traces
