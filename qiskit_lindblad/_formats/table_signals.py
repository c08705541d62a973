"""Averaged signals in any unit, brought near the scale of P(1).

Calibration points fix that scale where the table has them. Otherwise a plain fit of each kind of sweep gives a rough
one, and the analysis fits level and scale again with all else.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .csv_text import LineError
from .table_averages import Point
from .table_sweeps import PlainFit
from .tallies import Setting

# A state's axis, and the angle or the sign that tells it from the others on its axis.
_AXES = dict(zip("01+-rl", "ZZXXYY", strict=True))
_AZIMUTHS = {"+": 0, "r": 1, "-": 2, "l": 3, "X": 0, "Y": 1}
# Readout errors and noisy calibration points do not carry a P(1) this far from where it can be.
_BEYOND = 0.25

SCALED = (
    "The table does not calibrate its signal, so the level and the scale of each kind of sweep are fitted."
)
RISING = (
    "The signal of a T1 sweep rises with the delay, so it is taken to grow with the population of 0. If the qubit was "
    "prepared in 0, say so in the columns prep and basis."
)


class Scaled(NamedTuple):
    points: list[Point]
    is_calibrated: bool
    notes: tuple[str, ...]


class _Sweep(NamedTuple):
    """Some points of one qubit."""

    settings: list[Setting]
    position: int
    values: NDArray[np.float64]

    def letters(self, label: str) -> list[str]:
        return [getattr(setting, label)[~self.position] for setting in self.settings]

    def take(self, chosen: Sequence[int]) -> "_Sweep":
        return _Sweep([self.settings[i] for i in chosen], self.position, self.values[list(chosen)])


def scaled(
    points: list[Point],
    settings: Sequence[Setting],
    owners: Sequence[tuple],
    lines: Sequence[int],
    *,
    is_signal: bool,
) -> Scaled:
    """`owners` holds each row's run and qubit. A table of P(1) stays as it is, unless it cannot be one."""
    groups = defaultdict[tuple, list[int]](list)
    for index, point in enumerate(points):
        groups[owners[point.row], point.position].append(index)
    found = list(points)
    notes = []
    for (_, position), members in groups.items():
        values = _projected(np.array([points[i].ones + 1j * points[i].quadrature for i in members]))
        whole = _Sweep([settings[points[i].row] for i in members], position, values)
        levels = _of_calibration_points(whole)
        for kind, chosen in ({"": range(len(members))} if levels else _kinds(whole)).items():
            try:
                own = (
                    levels
                    if levels and is_signal
                    else None
                    if levels
                    else _levels(kind, whole.take(chosen), is_signal)
                )
            except ValueError as error:
                raise LineError(lines[points[members[chosen[0]]].row], error) from None
            if own is None:
                continue
            zero, one = own
            is_rising = kind == "t1" and one < zero and not any(points[i].quadrature for i in members)
            notes += [SCALED] * (not levels) + [RISING] * is_rising
            for place in chosen:
                point = points[members[place]]
                stated = point.error and point.error / abs(one - zero)
                found[members[place]] = point._replace(
                    ones=(values[place] - zero) / (one - zero), error=stated
                )
    return Scaled(found, SCALED not in notes, tuple(dict.fromkeys(notes)))


def _projected(values: NDArray[np.complex128]) -> NDArray[np.float64]:
    """I and Q move along the line between the two states' responses, which is their principal axis."""
    if not values.imag.any():
        return values.real
    return (values * np.exp(-0.5j * np.angle(np.sum((values - values.mean()) ** 2)))).real


def _of_calibration_points(sweep: _Sweep) -> tuple[float, float] | None:
    """The signal of 0 and of 1, from both states measured along their own axis at no delay or depth."""
    levels: tuple[list, list] = [], []
    shortest = min(setting.time for setting in sweep.settings)
    longest = max(setting.time for setting in sweep.settings)
    rows = zip(sweep.settings, sweep.letters("prep"), sweep.letters("basis"), sweep.values, strict=True)
    for setting, prep, basis, value in rows:
        is_plain = not setting.phases and "X" not in setting.echo
        is_early = not setting.time or (setting.time == shortest < longest / 100 and not setting.paulis)
        if is_plain and is_early and _AXES[prep] == basis:
            levels[prep in "1-l"].append(value)
    if not all(levels) or np.mean(levels[0]) == np.mean(levels[1]):
        return None
    return float(np.mean(levels[0])), float(np.mean(levels[1]))


def _kinds(sweep: _Sweep) -> dict[str, Sequence[int]]:
    kinds = defaultdict[str, list[int]](list)
    for index, (basis, echo) in enumerate(zip(sweep.letters("basis"), sweep.letters("echo"), strict=True)):
        kind = "t1" if basis == "Z" else "echo" if echo == "X" else "ramsey"
        kinds["train" if sweep.settings[0].paulis else kind].append(index)
    return {**kinds}


def _levels(kind: str, sweep: _Sweep, is_signal: bool) -> tuple[float, float] | None:
    """The signal of 0 and of 1; None if it is P(1) already."""
    if not is_signal and (kind == "train" or len(sweep.settings[0].prep) > 1):
        return None
    lowest = float(sweep.values.min())
    highest = float(sweep.values.max())
    if lowest == highest:
        return (lowest - 0.5, lowest + 0.5) if is_signal else None
    plain = None if kind == "train" else _plain_fit(kind, sweep, is_signal)
    if plain is None or not plain.amplitude:
        is_small = kind != "train" and 0 <= lowest <= highest <= 1
        return None if not is_signal else (0.0, 1.0) if is_small else (lowest, highest)
    if not is_signal:
        ends = plain.curve[[0, -1]] - 0.5
        is_crossing = kind == "echo" and ends.prod() < 0 and np.abs(ends).min() > _BEYOND
        if not is_crossing and np.abs(plain.curve - 0.5).max() < 0.5 + _BEYOND:
            return None
    # P(1) is exp(−Γt) in a T1 sweep, and (1 − exp(−Γt) cos(ωt + phase))/2 in the others.
    if kind == "t1":
        return plain.level, plain.level + plain.amplitude
    return plain.level + plain.amplitude, plain.level - plain.amplitude


def _plain_fit(kind: str, sweep: _Sweep, is_signal: bool) -> PlainFit | None:
    """Of the rows that show the kind's decay, beside the commonest state of the other qubits."""
    preps = sweep.letters("prep")
    shown = [i for i, prep in enumerate(preps) if (prep == "1" if kind == "t1" else _AXES[prep] != "Z")]
    others = [np.delete([*setting.prep], ~sweep.position).tobytes() for setting in sweep.settings]
    if len({sweep.settings[i].time for i in shown}) < 3:
        return None
    ((commonest, _),) = Counter(others[i] for i in shown).most_common(1)
    own = sweep.take([i for i in shown if others[i] == commonest])
    times = np.array([setting.time for setting in own.settings])
    if kind == "t1":
        return PlainFit.of(times, 0 * times, own.values, oscillating=False)
    # The echo's x mirrors the state in the X axis.
    starts = np.array([_AZIMUTHS[prep] for prep in own.letters("prep")]) * (-1 if kind == "echo" else 1)
    phases = np.pi / 2 * (starts - [_AZIMUTHS[basis] for basis in own.letters("basis")])
    phases += [setting.phases[sweep.position] if setting.phases else 0 for setting in own.settings]
    if is_signal and np.abs(np.cos(phases)).max() < 1e-9:
        raise ValueError(
            "A signal of unknown sign, measured only across the prepared state, cannot give the sign of a frequency. "
            "Add the other quadrature, or calibration points."
        )
    return PlainFit.of(
        times, phases, own.values, oscillating=kind == "ramsey" or len(sweep.settings[0].prep) > 1
    )
