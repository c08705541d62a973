"""The figures of several results over time, and which of them changed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from .._support.optional import require
from .._support.words import counted, described
from .derived.comparison import change_threshold
from .error_bars import Estimate
from .output import records, units
from .output.document import Section, omitted
from .table import Figure, Tabulated

if TYPE_CHECKING:
    import pandas

_MOST_ROWS = 60


class Entry(NamedTuple):
    """One figure of one result. The fields are the columns of the data frame."""

    run: int
    measured_at: datetime | None
    quantity: str
    name: str
    qubits: tuple[int, ...]
    value: float
    stderr: float
    unit: str
    ok: bool
    significance: float = math.nan
    changed: bool = False

    @property
    def key(self) -> tuple:
        return self.quantity, self.name, self.qubits

    @property
    def is_determined(self) -> bool:
        return math.isfinite(self.value) and math.isfinite(self.stderr)


def history(results: Iterable[Any], *, false_alarm: float = 0.01) -> pandas.DataFrame:
    """Every figure of several results over time, with the significant changes marked. It needs pandas.

    Each figure is tested against its last determined value. A term that appears is tested as `compare` does.

    Args:
        results: Results of one kind: of idle qubits, of layers, of circuits or of devices. They are sorted by
            `measured_at`, or stay in their order if one has none.
        false_alarm: The chance of marking anything at all when nothing has changed.

    Returns:
        The rows of each result's `to_dataframe`, with the columns `run` (its place in time), `ok` (its verdict),
        `significance` (the change in standard errors, or NaN where there is nothing to test) and `changed`.

    Raises:
        TypeError: An item is no result, or the kinds differ.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, history, learn
        >>> days = [LindbladSimulator(Lindbladian.from_t1_t2(t1, 60e-6)) for t1 in (100e-6, 100e-6, 50e-6)]
        >>> table = history(learn(day, shots=20_000, seed=seed) for seed, day in enumerate(days))
        >>> table.query("quantity == 't1_decay'").changed.tolist()
        [False, False, True]
    """
    return require("pandas", "all").DataFrame(entries(results, false_alarm), columns=Entry._fields)


def entries(results: Iterable[Any], false_alarm: float = 0.01) -> list[Entry]:
    ordered = in_order(results)
    found = [entry for run, result in enumerate(ordered) for entry in _entries_of(run, result)]
    appearances = dict(_appearances(ordered, false_alarm))
    figures = figures_of(ordered)
    latest: dict[tuple, Entry] = {}
    for index, entry in enumerate(found):
        if not entry.is_determined or not figures[entry.quantity].is_tracked:
            continue
        if entry.key in latest:
            found[index] = entry._replace(
                significance=_distance(figures[entry.quantity], latest[entry.key], entry)
            )
        elif (entry.run, _name_in_comparison(entry), entry.qubits) in appearances:
            found[index] = entry._replace(
                significance=appearances[entry.run, _name_in_comparison(entry), entry.qubits]
            )
        latest[entry.key] = entry
    threshold = change_threshold(false_alarm, sum(not math.isnan(entry.significance) for entry in found))
    return [entry._replace(changed=entry.significance > threshold) for entry in found]


def section(results: Sequence[Any], names: Sequence[str] = ()) -> Section:
    """The main figures as a table, with a row for each figure of each run. The runs may have the user's `names`."""
    given = dict(zip(map(id, results), names, strict=False))
    runs = [
        _run_name(result, given.get(id(result), ""), place) for place, result in enumerate(in_order(results))
    ]
    leading = headlines(results)
    shown = [entry for entry in entries(results) if entry.quantity in leading and entry.is_determined]
    shown.sort(key=lambda entry: (leading.index(entry.quantity), entry.qubits, entry.run))
    if len(shown) > _MOST_ROWS:
        changing = {entry.key for entry in shown if entry.changed}
        shown.sort(key=lambda entry: entry.key not in changing)
    rows = [
        (
            label(entry),
            runs[entry.run],
            units.show(Estimate(entry.value, entry.stderr), entry.unit),
            f"changed, by {entry.significance:.0f} σ" if entry.changed else "",
            "" if entry.ok else "NOT OK",
        )
        for entry in shown[:_MOST_ROWS]
    ]
    table = [("figure", "measured", "value", "", ""), *rows]
    return Section(f"Figures of {counted(len(results), 'run')}", table, omitted(len(shown), _MOST_ROWS))


def _run_name(result: Any, name: str, place: int) -> str:
    if result.measured_at and not name.startswith("run "):
        return f"{result.measured_at:%Y-%m-%d %H:%M}"
    return name or f"run {place}"


def figures_of(results: Sequence[Tabulated]) -> dict[str, Figure]:
    return {figure.key: figure for figure in results[0]._table}


def headlines(results: Sequence[Tabulated]) -> list[str]:
    """The quantities to lead with."""
    return [
        key for key, own in figures_of(results).items() if own.is_headline and any(map(own.matters, results))
    ]


def label(entry: Entry) -> str:
    return entry.name if entry.name.startswith(entry.quantity) else f"{entry.quantity} of {entry.name}"


def _entries_of(run: int, result: Any) -> Iterator[Entry]:
    ok = result.quality.ok
    for quantity, name, qubits, value, stderr, unit in records.rows(result):
        yield Entry(run, result.measured_at, quantity, name, qubits, value, stderr, unit, ok)


def in_order(results: Iterable[Any]) -> list[Any]:
    if isinstance(results, Tabulated) or not isinstance(results, Iterable):
        raise TypeError(f"results must be a list of results, not {described(results)}.")
    listed: list[Any] = list(results)
    if not listed:
        raise ValueError("results is empty.")
    for result in listed:
        if not isinstance(result, Tabulated):
            raise TypeError(f"results must hold what learn or fit returns, not {described(result)}.")
    if len(kinds := sorted({type(result).__name__ for result in listed})) > 1:
        raise TypeError(f"results must be of one kind, not {' and '.join(kinds)}.")
    return (
        sorted(listed, key=lambda result: result.measured_at)
        if all(r.measured_at for r in listed)
        else listed
    )


def _distance(figure: Figure, old: Entry, new: Entry) -> float:
    """In standard errors, for independent runs."""
    first, second = (Estimate(entry.value, entry.stderr) for entry in (old, new))
    if figure.is_lifetime:
        first = 1 / first
        second = 1 / second
    error = math.hypot(first.stderr, second.stderr)
    return abs(second.value - first.value) / error if error else math.nan


def _appearances(ordered: list[Any], false_alarm: float) -> Iterator[tuple[tuple, float]]:
    """The significance of each term that the run before lacked, by its run, its name and its qubits."""
    for run, (before, after) in enumerate(pairwise(ordered), 1):
        if set(before.data.qubits) & set(after.data.qubits):
            for change in after.compare(before, false_alarm=false_alarm).changes:
                if change.before is None:
                    yield (run, change.name.removesuffix("/2π"), change.qubits), change.significance


def _name_in_comparison(entry: Entry) -> str:
    return "ZZ shift" if entry.quantity == "zz" else entry.name
