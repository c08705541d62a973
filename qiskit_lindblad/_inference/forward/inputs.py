"""A model, its settings and its drift, as the arrays that an evolution starts from."""

import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..._pauli.packed import kernel
from ..parameters.block import Varying
from ..parameters.drift import PARTS, Deviations, Figure, Timeline
from ..parameters.model import Model
from ..parameters.terms import TERMS
from ..tuning import TUNING
from ..vectors import LANES
from .light_cone import TILT, TermTable
from .overlap import States
from .propagation import Circuits
from .turns import Turns

# A weaker term is given this many tolerances while the basis grows, so that its derivative finds its strings.
_NOMINAL = 30


class Inputs:
    """For settings that ascend in time. Amplitudes below `tolerance` may be dropped."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        tolerance: float,
        differentiate: bool,
        drift: tuple[Timeline, Deviations] | None,
    ) -> None:
        self.model, self.settings, self.tolerance, self.differentiate = (
            model,
            settings,
            tolerance,
            differentiate,
        )
        self.table, delay = TermTable.from_model(model), model.added_delay()
        self.times = settings.times + delay.value
        self.horizon = float(np.abs(self.times).max())
        self.sizes = self._sizes()
        # The terms to differentiate by, and by weight the size of the last cone, which the next is likely to have.
        self.wanted, self.cone_sizes = np.full(len(self.sizes), differentiate), dict[int, int]()
        self.channels = channels = [model.channel(settings, qubit) for qubit in range(model.width)]
        self._drifting = np.zeros(len(self.sizes), dtype=bool)
        if drift and drift[1]:
            self._apply_drift(*drift)

        states = [channel.state if differentiate else Varying(channel.state.value) for channel in channels]
        self.shift_columns = np.array(list(delay.slopes), np.int64)
        # The qubits with a faulty measurement pulse, and those with a faulty echo.
        self.tilted = {channel.qubit for channel in channels if channel.measurement.slopes}
        self.kicked = {c.qubit for c in channels if c.echo.slopes} if settings.echoes.any() else set()
        self.circuits = Circuits(
            model[TERMS].copy(),
            self.times,
            np.array(list(delay.slopes.values()), dtype=float),
            np.ascontiguousarray(settings.echoes),
            np.array([channel.half_coherence for channel in channels], np.float32),
            _stacked(states, tolerance),
            Turns.of([channel.measurement for channel in channels]),
            Turns.of([channel.echo for channel in channels]),
        )
        for channel in channels:
            # On a chip these are large, and the stack holds them now.
            channel.state = Varying(self.circuits.states.bloch[channel.qubit])

    def probing(self, columns: NDArray[np.bool_]) -> Self:
        """These inputs for rough derivatives by some `columns` alone, without regard to the values."""
        probe = copy.copy(self)
        probe.tolerance, probe.cone_sizes = TUNING.probe_coarseness * self.tolerance, {}
        probe.wanted = columns[: len(self.sizes)]
        probe.sizes = np.where(probe.wanted, probe._sizes(), self.circuits.values)
        probe._drifting = np.zeros_like(self._drifting)
        return probe

    def _sizes(self) -> NDArray[np.float64]:
        """The terms as the growth of a cone takes them."""
        values = self.model[TERMS].copy()
        if not (self.differentiate and self.horizon):
            return values
        heaviness = 3 ** (np.maximum(np.diff(self.table.starts) - 2, 0) / 2)
        least = np.minimum(_NOMINAL * self.tolerance * heaviness, 0.1) / self.horizon
        return np.copysign(np.maximum(np.abs(values), least), values)

    def drift_by_job(self, terms: NDArray[np.int64]) -> NDArray[np.float32]:
        """The deviations `[term, job]`; empty if none of these terms drifts."""
        return self._by_job[terms] if self._drifting[terms].any() else np.empty((0, LANES), np.float32)

    def add_drift(
        self, means: NDArray, jacobian: NDArray, first_job: int, terms: NDArray, rows: NDArray
    ) -> None:
        """Add each row's job exactly, from its lane, and the drift within it by the derivatives of the `terms`."""
        _add_drift(means, jacobian, first_job, self._within[terms], self._epochs[rows])

    def _apply_drift(self, timeline: Timeline, deviations: Deviations) -> None:
        table, driven = np.zeros((len(self._drifting), len(timeline.shares))), self.model.driven()
        for (figure, qubit), deviation in deviations.items():
            channel, by_row = self.channels[qubit], deviation[timeline.epochs]
            if figure == Figure.DETUNING and qubit not in driven:
                # The phase can be large, and this way the derivatives turn with it.
                channel.turn(2 * by_row * self.times * ~self.settings.echoes)
            elif figure in (Figure.UP, Figure.DOWN):
                channel.misreads.add(np.outer(by_row, [figure == Figure.UP, figure == Figure.DOWN]), {})
            else:
                for term, weight in figure.direction(qubit).items():
                    table[self.model.index[term]] += weight * deviation
        means = timeline.job_means(table)
        self._drifting, self._epochs = np.count_nonzero(table, axis=1) > 0, timeline.epochs
        self._by_job = np.pad(means, [(0, 0), (0, LANES - means.shape[1])]).astype(np.float32)
        self._within = table - np.repeat(means, PARTS, axis=1)


def _stacked(states: list[Varying], tolerance: float) -> States:
    width, most = len(states), max(len(state.slopes) for state in states)
    slopes = np.zeros((width, most, len(states[0].value), 3), np.float32)
    columns, along_z, tilting = np.full((width, most), -1), np.zeros((width, most), bool), np.zeros(width)
    for qubit, state in enumerate(states):
        for source, (column, slope) in enumerate(state.slopes.items()):
            along_z[qubit, source], tilts = _store(
                slopes[qubit, source], np.ascontiguousarray(slope), state.value
            )
            columns[qubit, source], tilting[qubit] = column, tilting[qubit] or tilts
    return States(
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
        along_z |= slope[row, 2] != 0
        for axis in range(3):
            target[row, axis] = slope[row, axis]
            tilts |= (slope[row, axis] != 0) & (abs(state[row, axis]) < TILT)
    return along_z, tilts


@kernel
def _add_drift(means: NDArray, jacobian: NDArray, first_job: int, within: NDArray, epochs: NDArray) -> None:
    for row, epoch in enumerate(epochs):
        means[row] += jacobian[row, first_job + epoch // PARTS]
        for lane in range(len(within)):
            means[row] += within[lane, epoch] * jacobian[row, lane]
