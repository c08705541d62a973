"""A model, its settings and its drift, as the arrays that an evolution starts from.

Kernels take arrays only, so all else is resolved here, once for all observables. The nuisance parameters become
prepared Bloch vectors and rotations with their derivatives. Settings that share a state share its entry.
"""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .._kernels import kernel
from .._noise.block import Varying
from .._noise.reset import RESET
from .._noise.terms import TERMS
from .._tuning import TUNING
from .drift import PARTS, Deviations, Figure, Timeline, qubits_of
from .drifting import Drifting
from .light_cone import TILT, TermTable
from .model import Model
from .overlap import OwnFactors, States
from .propagation import Delays, Pulses
from .rate_mixture import RateMixture
from .rotations import Rotations
from .shared_noise import SharedNoise


class Inputs:
    """For settings that ascend in time. Amplitudes below `tolerance` may be dropped."""

    def __init__(
        self,
        model: Model,
        settings: ScaledSettings,
        tolerance: float,
        differentiate: bool,
        drift: tuple[Timeline, Deviations] | None,
    ) -> None:
        self.model = model
        self.settings = settings
        self.tolerance = tolerance
        self.differentiate = differentiate
        self.table = TermTable.from_model(model)
        delay = model.added_delay()
        # An echo's pulse takes about as long as those at the two ends add.
        self.times = settings.times + delay.value * (1 + settings.echoes)
        self.horizon = float(np.abs(self.times).max())
        self.sizes = self._sizes()
        # The terms to differentiate by, and by weight the size of the last cone.
        self.wanted = np.full(len(self.sizes), differentiate)
        self.cone_sizes = np.zeros(8, np.int64)
        # What the evolution works out once for all observables. Copies share it.
        self.prepared: dict[Any, Any] = {}
        self.laxity = 1.0
        # The parameters that a probe differentiates by.
        self.probed: NDArray[np.bool_] | None = None

        self.drifts = bool(drift and drift[1])
        kinds, first, prepared = _kinds(settings)
        self.channels = channels = [model.channel(kinds, qubit) for qubit in range(model.width)]
        differ = self.drifts or (model[RESET].size and settings.preceding_ones is not None)
        own = OwnFactors.neutral(model.width, len(settings) if differ else 0)
        # What drift adds to some qubits' chances `[setting, bit]` of a misread.
        self.misread_drift: dict[int, NDArray[np.float64]] = {}
        self.drifting = (
            self._apply_drift(*drift, own) if drift and self.drifts else Drifting.steady(self.model)
        )
        self._apply_resets(own)
        states = [channel.state if differentiate else Varying(channel.state.value) for channel in channels]
        # The qubits with a faulty echo.
        self.kicked = {c.qubit for c in channels if c.echo.slopes} if settings.echoes.any() else set()
        self.mixture = RateMixture.of(model)
        self.delays = Delays(
            model[TERMS] + self.mixture.shifts,
            self.times,
            np.array(list(delay.slopes.values()), dtype=float),
            np.array(list(delay.slopes), np.int64),
            np.ascontiguousarray(settings.echoes),
            np.ascontiguousarray(settings.echoed),
        )
        self.pulses = Pulses(
            Rotations.of([channel.measurement for channel in channels]),
            Rotations.of([channel.echo for channel in channels]),
            np.array([channel.half_coherence for channel in channels], np.float32),
        )
        self.tilted = self.pulses.measurement.faulty
        self.states = States(first, prepared, *_stacked(states, tolerance), own)
        self.shared_noise = SharedNoise(model, settings)
        self.raised_states = self.shared_noise.raised(self.states)

    def probing(self, columns: NDArray[np.bool_]) -> Self:
        """These inputs for rough derivatives by some `columns` alone, without regard to the values."""
        probe = copy.copy(self)
        probe.tolerance = TUNING.probe_coarseness * self.tolerance
        probe.cone_sizes = 0 * self.cone_sizes
        probe.wanted = columns[: len(self.sizes)]
        probe.drifting = Drifting.steady(self.model)
        probe.mixture = self.mixture.central()
        probe.laxity = TUNING.probe_laxity
        probe.probed = columns
        probe.sizes = np.where(probe.wanted, probe._sizes(), self.delays.values)
        return probe

    def drift_effect(self, jacobian: NDArray, columns: NDArray[np.int64], rows: NDArray[np.int64]) -> NDArray:
        """What the drift of the terms adds, to first order, to an observable with this Jacobian in these settings."""
        drifting = self.drifting
        if not drifting.terms.any():
            return np.zeros(len(rows))
        by_epoch = drifting.by_job[:, np.arange(drifting.within.shape[1]) // PARTS]
        return self._first_order(by_epoch + drifting.within, jacobian, columns, rows)

    def drift_within_jobs(
        self, jacobian: NDArray, columns: NDArray[np.int64], rows: NDArray[np.int64]
    ) -> NDArray:
        """The part of `drift_effect` that the mean of each job leaves."""
        return self._first_order(self.drifting.within, jacobian, columns, rows)

    def _first_order(
        self, deviations: NDArray, jacobian: NDArray, columns: NDArray, rows: NDArray
    ) -> NDArray:
        drifts = self.drifting.terms
        effect = np.zeros(len(rows))
        for lane, term in enumerate(columns.tolist()):
            if 0 <= term < len(drifts) and drifts[term]:
                effect += deviations[term, self.drifting.epochs[rows]] * jacobian[:, lane]
        return effect

    def _sizes(self) -> NDArray[np.float64]:
        """The terms as the growth of a cone takes them."""
        values = self.model[TERMS].copy()
        if not (self.differentiate and self.horizon):
            return values
        heaviness = 3 ** (np.maximum(np.diff(self.table.starts) - 2, 0) / 2)
        least = np.minimum(TUNING.nominal_tolerances * self.tolerance * heaviness, 0.1) / self.horizon
        return np.copysign(np.maximum(np.abs(values), least), values)

    def _apply_drift(self, timeline: Timeline, deviations: Deviations, own: OwnFactors) -> Drifting:
        table = np.zeros((len(self.sizes), len(timeline.shares)))
        relaxation, fluctuation = np.zeros((2, self.model.width, len(timeline.shares)))
        driven = self.model.driven()
        # Few settings differ in their epoch and their delay.
        kinds, kind = np.unique(timeline.epochs + 1j * self.times, return_inverse=True)
        epochs = kinds.real.astype(int)
        times = kinds.imag
        for (figure, subject), deviation in deviations.items():
            qubit = qubits_of(subject)[0]
            if figure == Figure.DETUNING and qubit not in driven:
                # The phase can be large, and this way the derivatives rotate with it.
                fading = 2 * timeline.blur(deviation)[epochs] * times**2
                factors = np.exp(2j * deviation[epochs] * times - fading)[kind]
                own.coherence[qubit] = np.where(self.settings.echoed[:, qubit], 1, factors)
            elif figure is Figure.FLUCTUATION:
                fluctuation[qubit] = deviation
            elif figure in (Figure.UP, Figure.DOWN):
                change = np.outer(deviation[timeline.epochs], [figure == Figure.UP, figure == Figure.DOWN])
                self.misread_drift[qubit] = self.misread_drift.get(qubit, 0) + change
            else:
                for term, weight in figure.direction(subject, self.model).items():
                    # The search may have dropped a term since its drift was fitted.
                    if term in self.model.index:
                        table[self.model.index[term]] += weight * deviation
                if figure == Figure.RELAXATION and qubit not in driven:
                    relaxation[qubit] = deviation
        return Drifting.of(self.model, timeline, table, relaxation, fluctuation)

    def _apply_resets(self, own: OwnFactors) -> None:
        """Shorten each state by 1 − 2κp, for the reset error κ and the share p of ones before its circuit."""
        if (preceding := self.settings.preceding_ones) is None:
            return
        for column in self.model.columns(RESET).tolist():
            (qubit,) = self.model.supports[column]
            length = 1 - 2 * self.model.values[column] * preceding[:, qubit]
            own.coherence[qubit] *= length
            own.polarisation[qubit] = length
            state = self.channels[qubit].state
            own.weighted[qubit] = len(state.slopes)
            own.weights[qubit] = -2 * preceding[:, qubit] / length
            state.slopes[column] = state.value


def _kinds(settings: ScaledSettings) -> tuple[ScaledSettings, NDArray[np.uint32], NDArray[np.uint8]]:
    """ScaledSettings with each of the six preparations at each delay, and the indices of `States` into them."""
    circuits = settings.times + 1j * settings.cycle_index
    _, first_rows, which = np.unique(circuits, return_index=True, return_inverse=True)
    is_each_its_own = settings.phases is not None or settings.exposures is not None
    if is_each_its_own or 6 * len(first_rows) > len(settings):
        return (
            settings,
            np.arange(len(settings), dtype=np.uint32),
            np.zeros(settings.axes.shape[::-1], np.uint8),
        )
    shape = 6 * len(first_rows), settings.width
    states = np.broadcast_to(np.tile(np.arange(6, dtype=np.uint8), len(first_rows))[:, None], shape)
    kinds = replace(settings.take(first_rows.repeat(6)), axes=states // 2 + 1, signs=states % 2)
    prepared = np.ascontiguousarray((2 * (settings.axes - 1) + settings.signs).T, np.uint8)
    return kinds, (6 * which).astype(np.uint32), prepared


def _stacked(
    states: list[Varying], tolerance: float
) -> tuple[NDArray, NDArray, NDArray, NDArray, NDArray, float, float]:
    width = len(states)
    most = max(len(state.slopes) for state in states)
    slopes = np.zeros((width, most, len(states[0].value), 3), np.float32)
    columns = np.full((width, most), -1)
    along_z = np.zeros((width, most), bool)
    tilting = np.zeros(width)
    for qubit, state in enumerate(states):
        for source, (column, slope) in enumerate(state.slopes.items()):
            along_z[qubit, source], tilts = _store(
                slopes[qubit, source], np.ascontiguousarray(slope), state.value
            )
            columns[qubit, source] = column
            tilting[qubit] = tilting[qubit] or tilts
    return (
        np.array([state.value for state in states]),
        slopes,
        columns,
        along_z,
        TILT * tilting,
        min(5 * tolerance, TILT / 20),
        min(150 * tolerance, 1.5 * TILT),
    )


@kernel
def _store(target: NDArray, slope: NDArray, state: NDArray) -> tuple[bool, bool]:
    """Copy a state's derivative. Return whether it moves Z, and whether it moves a component that vanishes."""
    along_z = tilts = False
    for row in range(len(slope)):
        if slope[row, 2] != 0:
            along_z = True
        for axis in range(3):
            target[row, axis] = slope[row, axis]
            if slope[row, axis] != 0 and abs(state[row, axis]) < TILT:
                tilts = True
    return along_z, tilts
