"""Shots from a table, such as `time_us,prep,basis,outcome,count`."""

import re
import statistics
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support.words import listed
from . import table_cells as cells
from .csv_text import LineError
from .limits import check_settings, check_size, check_width
from .table_averages import Point, is_averaged, points
from .table_columns import Table, read_columns
from .table_counts import Entry, entries
from .table_header import NO_TIME, squash
from .table_runs import Run, find_runs
from .table_signals import RISING, scaled
from .table_sources import open_table
from .table_sweeps import FIRST_LABELS, is_rising, superposition, sweep_kind
from .tallies import Setting, Tallies

# Headings of what was done to the qubits or the counts and has no place in a setting, unless it is off throughout.
_ALTERING = (
    "(osc|ramsey)freq.*|.*detun.*|.*phase.*|depths?|layers|dd|.*decoupling"
    "|(discard|exclude|invert|leak|mitigat).*|(counts?|n|p)?[2-9]"
)
# Headings that count the pulses during a delay.
_PULSES = (
    "(n|num|numberof)?(pi|x|dd|cpmg|echo|refocus(ing)?)?(pulses|flips|pulse(count|number))"
    "|(n|num)(pi|cpmg)|cpmg(n|order)?"
)
# Headings such as echo_q0 or echoed_qubits, which the one column echo has to replace.
_ECHO_OF_QUBITS = r"echo(es|ed)?((on)?(q|qb|qubit)?\d+|qubits?|pattern|labels?|mask)|(q|qb|qubit)\d+echo(ed)?"
# Headings that set some rows apart, unless they are the same throughout.
_SELECTING = "valid|keep|good|weight|(herald|postselect).*"
_SEQUENCES = re.compile(r"echo|hahn|cpmg|\bxy-?\d|\bt2e\b", re.IGNORECASE)


@dataclass(frozen=True)
class ShotTable:
    """A table that has been read and checked. It holds either `entries` or `points`."""

    # For each row: its setting on the qubits of its labels, the first position of those, and the mask of the
    # outcomes that a negative axis inverts.
    settings: list[Setting]
    places: list[int]
    inverted: list[int]
    entries: list[Entry]
    points: list[Point]
    qubits: tuple[int, ...] | None
    runs: list[Run]
    notes: tuple[str, ...] = ()
    is_calibrated: bool = True

    @property
    def width(self) -> int:
        return len(self.qubits or self.settings[0].prep)

    def tallies(self, rows: Iterable[int] | None = None) -> Tallies:
        """The shots of some rows, or of all. The counts of equal settings add."""
        if self.points:
            return self._of_points(self.points_of(rows))
        kept = [entry for entry in self._chosen(self.entries, rows) if entry[2]]
        numbers: dict[tuple[Setting, int], int] = {}
        owners = [
            numbers.setdefault((self.settings[row], self.places[row]), len(numbers)) for row, _, _ in kept
        ]
        return Tallies(
            [self._placed(setting, place) for setting, place in numbers],
            owners,
            [(outcome ^ self.inverted[row]) << self.places[row] for row, outcome, _ in kept],
            [count for _, _, count in kept],
            self.qubits,
        )

    def points_of(self, rows: Iterable[int] | None = None) -> list[Point]:
        """The points of some rows, or of all, with P(1) along the positive axis."""
        return [
            point._replace(ones=1 - point.ones) if self.inverted[point.row] >> point.position & 1 else point
            for point in self._chosen(self.points, rows)
        ]

    def _chosen(self, items: list, rows: Iterable[int] | None) -> list:
        """The entries or the points of these rows, in their order."""
        if rows is None or not items:
            return items
        return [items[index] for index in sorted(index for row in rows for index in self._by_row[row])]

    @cached_property
    def _by_row(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.settings]
        for index, row in enumerate(
            [point.row for point in self.points] or [row for row, _, _ in self.entries]
        ):
            found[row].append(index)
        return found

    def _of_points(self, chosen: list[Point]) -> Tallies:
        """A setting for each point. Its shots, if the table gives their number, are the nearest whole counts."""
        settings = []
        outcomes = []
        repeats = []
        for row, position, ones, _, shots, _ in chosen:
            settings.append(self._placed(self.settings[row].measuring_only(position), self.places[row]))
            count = round(min(max(ones, 0), 1) * max(shots, 1))
            outcomes += [0, 1 << position + self.places[row]]
            repeats += [max(shots, 1) - count, count]
        owners = np.arange(len(chosen)).repeat(2).tolist()
        return Tallies(settings, owners, outcomes, repeats, self.qubits)

    def _placed(self, setting: Setting, place: int) -> Setting:
        return setting.placed(range(place, place + len(setting.prep)), self.width)


def read_table(source: Any, sweep: str | None = None) -> ShotTable:
    """Read a data frame, or what `rereadable` returns. `sweep` is the kind of a table without labels."""
    kind = None if sweep is None else sweep_kind(sweep)
    with open_table(source) as (usual, rows):
        table = read_columns(rows, usual, sweep_is_named=kind is not None)
        is_bare = not table.get("basis")
        found = _read(table, _bare_settings(table, kind) if is_bare else _labelled_settings(table))
        found = _with_signs(table, found) if is_bare else found
        return _scaled(table, found) if found.points else found


def _scaled(table: Table, found: ShotTable) -> ShotTable:
    runs = {row: number for number, run in enumerate(found.runs) for row in run.rows}
    owners = [(runs.get(row), place) for row, place in enumerate(found.places)]
    is_signal = table.layout.is_signal
    if is_signal and any(found.inverted):
        line = table.lines[np.flatnonzero(found.inverted)[0]]
        raise LineError(
            line, "A signal of unknown scale cannot be measured along a negative axis. Give P(1)."
        )
    own = scaled(found.points_of(), found.settings, owners, table.lines, is_signal=is_signal)
    notes = tuple(dict.fromkeys([*found.notes, *own.notes]))
    return replace(
        found, points=own.points, inverted=[0] * len(owners), notes=notes, is_calibrated=own.is_calibrated
    )


def _read(table: Table, labelled: list[tuple[Setting, int]]) -> ShotTable:
    settings = [setting for setting, _ in labelled]
    width = len(settings[0].prep)
    qubits, places = _qubits(table, width)
    numbers: dict[tuple, int] = {}
    owners = [numbers.setdefault(key, len(numbers)) for key in zip(labelled, places, strict=True)]
    try:
        check_width(len(qubits or ()))
        check_settings(len(numbers), len(qubits or ()) or width)
    except ValueError as error:
        raise LineError(None, error) from None

    if is_averaged(table, width):
        counts = []
        averages = points(table, owners, [setting.basis for setting in settings])
        sizes = [(point.row, max(point.shots, 1)) for point in averages]
    else:
        counts = entries(table, owners, width)
        averages = []
        sizes = [(row, count) for row, _, count in counts]
    _check_pulses(table, settings)
    _check_unknown(table, owners)
    _check_shots(table, sizes, len(qubits or ()) or width)

    filled = {row for row, size in sizes if size}
    runs = [
        run
        for run in find_runs(table, owners, _once_in_a_run(table, owners))
        if filled.intersection(run.rows)
    ]
    return ShotTable(
        settings, places, [mask for _, mask in labelled], counts, averages, qubits, runs, _unused(table)
    )


def _unused(table: Table) -> tuple[str, ...]:
    """A note on the unknown columns that say one thing throughout, which may be a condition of the experiment."""
    columns = (table.columns[index] for index in table.layout.unknown)
    said = [
        f"{own.name[:40]} = {text[:40]}"
        for own in columns
        if len(own.codes) == 1
        for text in own.codes
        if text
    ]
    return (f"The table says {listed(said, 5)}, which was not used.",) if said else ()


def _check_shots(table: Table, sizes: list[tuple[int, int]], width: int) -> None:
    """`sizes` holds rows with their shots."""
    total = sum(size for _, size in sizes)
    if not total:
        raise LineError(None, "It holds no shots: every count is 0.")
    try:
        check_size(total, width)
    except ValueError as error:
        raise LineError(table.lines[max(sizes, key=lambda entry: entry[1])[0]], error) from None


def _once_in_a_run(table: Table, settings: list[int]) -> list[Hashable] | None:
    if not table.get("outcome"):
        return list(settings)
    if table.get("count") or table.get("probability") or table.get("shots"):
        return list(zip(settings, table["outcome"].rows, strict=True))
    return None


def _labelled_settings(table: Table) -> list[tuple[Setting, int]]:
    """Each row's setting, and as a mask the qubits that it measures along a negative axis."""
    layout = table.layout
    size = len(table.lines)
    # A basis is never taken for a number, so it tells the width.
    width = statistics.mode(len(cells.basis_letters(text)[0]) for text in table["basis"].codes)
    try:
        check_width(width)
    except ValueError as error:
        raise LineError(None, error) from None
    bases = table["basis"].parse(lambda text: cells.parse_basis(text, width))
    if table.get("paulis") and not layout.layered:
        raise LineError(table.header_line, "The column paulis needs a column depth in place of the time.")
    times = _depths(table) if layout.layered else _times(table)
    preps = table["prep"].parse(cells.prep_parser(table["prep"].codes, width))
    if table.get("echo"):
        echoes = table["echo"].parse(lambda text: cells.parse_echo(text, width))
    else:
        echoes = ["I" * width] * size
    phases = _phases(table, width)
    if table.get("paulis"):
        paulis = table["paulis"].parse(lambda text: cells.parse_paulis(text, width))
    else:
        paulis = ["I" * width if layout.layered else ""] * size
    letters = (basis for basis, _ in bases)
    settings = map(Setting, times, preps, letters, echoes, phases, paulis)
    return [(setting, mask) for setting, (_, mask) in zip(settings, bases, strict=True)]


def _bare_settings(table: Table, kind: str | None) -> list[tuple[Setting, int]]:
    """As `_labelled_settings`, with every superposition prepared as + until `_with_signs` has seen the outcomes."""
    if table.get("sweep"):
        kinds = table["sweep"].parse(sweep_kind)
        for line, own in zip(table.lines, kinds, strict=True):
            if kind not in (None, own):
                raise LineError(line, f"The row is of the sweep {own!r}, not {kind!r}.")
    else:
        assert kind is not None
        kinds = [kind] * len(table.lines)
    settings = []
    for time, own, phases in zip(_times(table), kinds, _phases(table, 1), strict=True):
        prep, basis, echo = FIRST_LABELS[own]
        settings.append((Setting(time, prep, basis, echo, phases), 0))
    return settings


def _with_signs(table: Table, found: ShotTable) -> ShotTable:
    """Each Ramsey or echo sweep starts from + or from −, as its outcomes show. A rising T1 sweep counts the zeros."""
    sums = np.zeros((2, len(found.settings)))
    for row, outcome, count in found.entries:
        sums[:, row] += outcome * count, count
    for point in found.points:
        sums[:, point.row] += point.ones, 1
    settings = list(found.settings)
    inverted = list(found.inverted)
    for run in found.runs:
        sweeps: dict[tuple[str, str, int], list[int]] = {}
        for row in run.rows:
            sweeps.setdefault((settings[row].basis, settings[row].echo, found.places[row]), []).append(row)
        for (basis, *_), rows in sweeps.items():
            own = [settings[row] for row in rows], sums[0, rows], sums[1, rows]
            if basis == "Z":
                is_inverted = not table.layout.is_signal and is_rising(*own)
                for row in rows:
                    inverted[row] = int(is_inverted)
                continue
            try:
                prep = "+" if table.get("quadrature") else superposition(*own)
            except ValueError as error:
                raise LineError(table.lines[rows[0]], error) from None
            for row in rows:
                settings[row] = settings[row]._replace(prep=prep)
    return replace(
        found, settings=settings, inverted=inverted, notes=(*found.notes, *[RISING] * any(inverted))
    )


def _phases(table: Table, width: int) -> list[tuple[float, ...]]:
    if not table.get("rz"):
        return [()] * len(table.lines)
    phases = table["rz"].parse(lambda text: cells.parse_angles(text, width))
    return [own if any(own) else () for own in phases]


def _depths(table: Table) -> list[float]:
    return table["time"].parse(lambda text: cells.parse_count(text, table.marks or {table.usual}, "layers"))


def _times(table: Table) -> list[float]:
    layout = table.layout
    if (
        layout.exponent is None
        and not table.get("unit")
        and not any(re.search(r"\d\D*s", t.lower()) for t in table["time"].codes)
    ):
        heading = layout.headings[layout.roles["time"]]
        raise LineError(table.header_line, f"The column {heading!r} has no unit, and there is {NO_TIME}.")
    # Where the numbers do not show their locale, the delimiter suggests it. That is enough to read a whole
    # count, but not to take a mark in a time for a thousands separator.
    return table["time"].parse(
        lambda text: cells.parse_time(text, table.marks or {table.usual} & set(text), layout.exponent)
    )


def _qubits(table: Table, width: int) -> tuple[tuple[int, ...] | None, list[int]]:
    """The qubits that a column names, and the position among them of each row's qubit."""
    column = table.get("qubit")
    named = []
    if column and len(column.codes) > 1 and width > 1:
        cause = f"The {column.name} column changes, but the labels have {width} qubits."
        raise LineError(column.first_lines[1], f"{cause} Only sweeps of one qubit can share a table.")
    if column and width == 1:
        try:
            named = column.parse(cells.parse_qubit)
        except LineError:
            # One name throughout, such as "alice", tells nothing apart.
            if len(column.codes) > 1:
                raise
    places = {qubit: place for place, qubit in enumerate(sorted(set(named)))}
    return tuple(places) or None, [places[qubit] for qubit in named] or [0] * len(table.lines)


def _check_pulses(table: Table, settings: list[Setting]) -> None:
    """A delay holds the one pulse of an echo at most, so any other count is of another experiment."""
    for index in table.layout.unknown:
        if re.fullmatch(_PULSES, squash(table.layout.headings[index])):
            column = table.columns[index]
            for text, setting, line in zip(column.parse(str), settings, table.lines, strict=True):
                has_echo = "X" in setting.echo
                if text and not (re.fullmatch(r"1([.,]0*)?", text) if has_echo else cells.is_off(text)):
                    raise LineError(
                        line,
                        f"The column {column.name!r} holds {text[:40]!r}, but this row is read with "
                        f"{'the one pulse of a Hahn echo' if has_echo else 'no pulse'} in its delay. Longer sequences "
                        "decay otherwise, and cannot be fitted. If it counts something else, remove the column.",
                    )


def _check_unknown(table: Table, settings: list[int]) -> None:
    """Refuse a column that we cannot use if it seems to change what the rows mean."""
    for index in table.layout.unknown:
        column = table.columns[index]
        name = squash(table.layout.headings[index])
        for number, (text, line) in enumerate(zip(column.codes, column.first_lines, strict=True)):
            said = f"The column {column.name!r} holds {text[:40]!r}"
            if _SEQUENCES.search(text) and not table.get("echo") and table.get("basis"):
                raise LineError(
                    line, f"{said}. Add a column echo, with 1 for one X pulse half way and 0 for none."
                )
            if re.fullmatch(_ECHO_OF_QUBITS, name) and not cells.is_off(text):
                raise LineError(line, f"{said}. Give all qubits in one column echo. {cells.ECHO_FORMS}")
            if (re.fullmatch(_ALTERING, name) and not cells.is_off(text)) or (
                re.fullmatch(_SELECTING, name) and number
            ):
                hint = (
                    " Give a virtual Z rotation before the measurement as rz_rad."
                    if re.search("freq|detun|phase", name)
                    else ""
                )
                raise LineError(
                    line,
                    f"{said}, which changes what the row means.{hint} If it does not, remove the column.",
                )
        if not 1 < len(column.codes) < len(settings):
            continue
        # A value of its own for each row is a serial number. Otherwise, rows that it alone tells apart are no repeats.
        outcomes = table["outcome"].rows if table.get("outcome") else [0] * len(settings)
        first: dict[tuple[int, int], int] = {}
        for row, key in enumerate(zip(settings, outcomes, strict=True)):
            if column.rows[twin := first.setdefault(key, row)] != column.rows[row]:
                raise LineError(
                    table.lines[row],
                    f"The unknown column {column.name!r} tells this row from number {table.lines[twin]}, which has "
                    "the same setting. Read each part on its own, or name the column run.",
                )
