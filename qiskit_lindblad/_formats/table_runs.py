"""The runs that a table holds, as its columns of dates and of runs tell them apart."""

import re
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from .._support.checks import warn
from .csv_text import LineError
from .table_columns import Table
from .table_dates import AmbiguousDateError, read_all

# Rows with time stamps of their own are one run unless this much time passes between two of them.
_PAUSE = timedelta(hours=1)


class Run(NamedTuple):
    name: str
    measured_at: datetime | None
    rows: list[int]


def find_runs(table: Table, settings: Sequence[int], entries: Sequence[Hashable] | None) -> list[Run]:
    """The runs in the order of their dates, or else of the table.

    Args:
        settings: A number for each row's setting.
        entries: For each row, what one run would list only once; `None` if the rows are single shots.
    """
    texts, moments = _dates(table)
    stretches = _stretches(texts, moments, entries) if texts else [""] * len(settings)
    labels = _run_labels(table, settings)
    members: dict[tuple[str, str], list[int]] = {}
    for row, key in enumerate(zip(labels, stretches, strict=True)):
        members.setdefault(key, []).append(row)
    runs = []
    for key, rows in members.items():
        measured_at = min(moments[row] for row in rows) if moments else None
        runs.append(Run(" of ".join(filter(None, key)), measured_at, rows))
    return sorted(runs, key=lambda run: run.measured_at or 0) if moments else runs


def _texts(table: Table, annotation: str) -> list[str]:
    """A blank cell repeats the one above, as under a merged cell. There are none if the whole column is blank."""
    column = table.columns.get(table.layout.annotations.get(annotation, -1))
    texts = column.parse(str) if column else []
    latest = next(filter(None, texts), None)
    if latest is None:
        return []
    filled = []
    for text in texts:
        latest = text or latest
        filled.append(latest)
    return filled


def _run_labels(table: Table, settings: Sequence[int]) -> list[str]:
    labels = _texts(table, "run")
    # A label for each single setting only numbers the circuits.
    if not labels or len(set(zip(labels, settings, strict=True))) == len(set(labels)):
        return [""] * len(settings)
    return [f"run {label}" for label in labels]


def _dates(table: Table) -> tuple[list[str], list[datetime]]:
    """Each row's date as written, and as a moment. The second list is empty unless all can be read for sure."""
    texts = _texts(table, "date")
    clocks = _texts(table, "clock")
    if clocks and all(re.match(r"\d{1,2}:\d\d", clock) for clock in clocks) and texts:
        days = (text.removesuffix(" 00:00:00") for text in texts)
        texts = [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)]
    elif clocks and not texts and all(re.match(r"\d+[-./]\d+[-./]\d+", clock) for clock in clocks):
        texts = clocks
    if not texts:
        return [], []
    distinct = list(dict.fromkeys(texts))
    try:
        readings = [found for day_first in (True, False) if (found := read_all(distinct, day_first))]
    except AmbiguousDateError as error:
        raise LineError(table.lines[texts.index(error.text)], error) from None
    if len(readings) == 2 and readings[0] != readings[1]:
        warn(
            f"In dates such as {texts[0]!r} either number could be the month, so they are not used. Write 2026-01-31."
        )
        return texts, []
    if not readings:
        return texts, []
    by_text = dict(zip(distinct, readings[0], strict=True))
    return texts, [by_text[text] for text in texts]


def _stretches(texts: list[str], moments: list[datetime], entries: Sequence[Hashable] | None) -> list[str]:
    """For each row, the date at which its run began. A run ends at a pause, or where its entries come again."""
    members: dict[str, list[int]] = {}
    for row in sorted(range(len(texts)), key=moments.__getitem__) if moments else range(len(texts)):
        members.setdefault(texts[row], []).append(row)
    # Dates that cannot be read show no pauses. Each is then a run, unless each row has one of its own.
    has_few_dates = not moments and 4 * len(members) < len(texts)
    starts = dict.fromkeys(members, next(iter(members)))
    seen = set[Hashable]()
    for earlier, text in pairwise(members):
        seen.update(entries[row] for row in members[earlier] if entries)
        is_repeat = entries is not None and any(entries[row] in seen for row in members[text])
        is_late = bool(moments) and moments[members[text][0]] - moments[members[earlier][0]] >= _PAUSE
        if is_repeat or is_late or has_few_dates:
            starts[text] = text
            seen.clear()
        else:
            starts[text] = starts[earlier]
    return [starts[text] for text in texts]
