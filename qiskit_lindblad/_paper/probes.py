"""Measuring probes: settings that several can share, and their values from shots."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.shot_arrays import bits_at
from .._data.shots import ShotData
from .._pauli.labels import check_label, from_label
from .._support.checks import check_count
from .design import Probe
from .rates import TimeSeries, time_series
from .spam import Spam, calibrate
from .traces import Traces
from .usable_shots import check_data, random_settings


def probe_weight(probe: Probe) -> int:
    """w(Q) + w(O): one uniformly random setting in 3 to this power suits the probe."""
    return sum(len(label) - label.count("I") for label in probe)


def shared_settings(probes: Sequence[Probe]) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Axes and bases `[setting, position]` that suit every probe, with 0 where any choice will do.

    Each probe, heaviest first, joins the first setting that it agrees with.
    """
    width = len(probes[0].observable)
    table = np.zeros((2 * width, len(probes)), dtype=np.uint8)
    used = 0
    for probe in sorted(probes, key=probe_weight, reverse=True):
        places, codes = np.transpose(from_label(probe.observable + probe.input))
        taken = table[places, : used + 1]
        setting = int(((taken == 0) | (taken == codes[:, None])).all(axis=0).argmax())
        table[places, setting] = codes
        used = max(used, setting + 1)
    return table[:width, :used].T, table[width:, :used].T


def shadow_estimates(
    data: ShotData,
    probes: Iterable[tuple[str, str]],
    *,
    median_of_means: int | None = None,
    preparation_retention: ArrayLike | None = None,
    measurement_retention: ArrayLike | None = None,
) -> TimeSeries:
    """Shadow process tomography: 2⁻ⁿ tr(O e^{tL}(Q)) at each time, by probe (Q, O).

    A probe is averaged over the settings that suit it, so any data with random signs will do. It is
    NaN at a time without such a setting.

    Args:
        data: Shots, as from a `CoefficientExperiment`.
        probes: Pairs of Pauli labels (Q, O), such as `design.probes`.
        median_of_means: Take the median over this many groups of settings in place of the mean.
        preparation_retention: r_P, one number or one per qubit.
        measurement_retention: r_M. Unless both are given, the settings at t = 0 calibrate them.

    Returns:
        A `TimeSeries` by probe.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, StructureExperiment, protocol
        >>> backend = LindbladSimulator(Lindbladian(dissipator={("Z", "Z"): 5e4}))
        >>> data = StructureExperiment([0], max_time=1e-5, shots=20_000, seed=1).run(backend)
        >>> print(f"{protocol.shadow_estimates(data, [('X', 'X')]).values['X', 'X'][-1]:.1f}")
        0.4
    """
    data = check_data(data)
    listed = []
    for probe in probes:
        if not (isinstance(probe, tuple | list) and len(probe) == 2):
            raise ValueError(f"A probe must be a pair of Pauli labels (Q, O), not {probe!r}.")
        listed.append(Probe(*(check_label(label, data.num_qubits) for label in probe)))
    if not listed:
        raise ValueError("probes is empty; give at least one pair of Pauli labels (Q, O).")
    groups = check_groups(median_of_means)
    spam = calibrate(data, preparation_retention, measurement_retention)
    return time_series(probe_traces(random_settings(data, matched=False), listed, spam), listed, groups)


def check_groups(median_of_means: int | None) -> int | None:
    return None if median_of_means is None else check_count(median_of_means, "median_of_means", minimum=3)


def probe_traces(data: ShotData, probes: Sequence[Probe], spam: Spam) -> Traces:
    """Sample each probe in every setting that suits it, corrected for SPAM.

    Over random signs, a product state times the sign of Q averages to Q/2ⁿ, whatever its other axes.
    """
    settings = data._settings
    shots = data.shots
    axes = np.ascontiguousarray(settings.axes.T)
    bases = np.ascontiguousarray(settings.bases.T)
    # The prepared eigenvalues, and each outcome `[position, bit]` corrected for the readout.
    spins = 1.0 - 2.0 * settings.signs.T
    outcomes = (np.array([1, -1]) - spam.offset[:, None]) / spam.measurement[:, None]
    by_observable = defaultdict(list)
    for row, probe in enumerate(probes):
        by_observable[probe.observable].append(row)

    samples = []
    for label, rows in by_observable.items():
        measured = np.flatnonzero(_suits(bases, label))
        counts = shots[measured]
        owners = np.repeat(np.arange(len(measured)), counts)
        packed = data._packed[
            np.arange(len(owners)) + (data._offsets[measured] - counts.cumsum() + counts)[owners]
        ]
        products = np.ones(len(owners))
        start = _suits(axes, label)[measured].astype(float)
        for position, _ in from_label(label):
            products *= outcomes[position][bits_at(packed, position)]
            start *= spins[position, measured] * spam.preparation[position]
        # Each setting's value at t = 0 is known, and only adds noise; its mean is put back below.
        changes = np.bincount(owners, products, len(measured)) / counts - start
        for row in rows:
            suited = _suits(axes, probes[row].input)[measured]
            columns = measured[suited]
            values = changes[suited]
            for position, _ in from_label(probes[row].input):
                values *= spins[position, columns] / spam.preparation[position]
            samples.append((np.full(len(columns), row), columns, values + (probes[row].input == label)))
    return Traces(settings, shots, len(probes), *map(np.concatenate, zip(*samples, strict=True)))


def probe_coverage(data: ShotData, probes: Sequence[Probe]) -> NDArray[np.int64]:
    """The settings `[probe, time]` that suit each probe."""
    axes = data._settings.axes.T
    bases = data._settings.bases.T
    times, nodes = np.unique(data.times, return_inverse=True)
    suited = (_suits(axes, probe.input) & _suits(bases, probe.observable) for probe in probes)
    return np.array([np.bincount(nodes[rows], minlength=len(times)) for rows in suited])


def _suits(codes: NDArray[np.uint8], label: str) -> NDArray[np.bool_]:
    """Which settings of `codes[position, setting]` agree with a Pauli on its support."""
    suited = np.ones(codes.shape[1], dtype=bool)
    for position, code in from_label(label):
        suited &= codes[position] == code
    return suited
