"""The shots in a file of any kind, pooled or run by run."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Generic

import numpy as np

from .._formats.archive import open_archive
from .._formats.shot_table import ShotTable, read_table
from .._formats.table_sources import Source, holds_archive, is_frame, rereadable
from .._support.checks import check_qubits, warn
from .averages import Averages
from .runs import disagreement, pooling_remark
from .settings import Settings
from .shot_storage import Shots, read_section


@dataclass(frozen=True)
class Content(Generic[Shots]):
    """What a file holds, with its name for messages. `kind` is the class of the shots to build."""

    kind: type[Shots]
    name: str
    held: Shots | ShotTable

    @classmethod
    def read(cls, kind: type[Shots], path: Source, sweep: str | None) -> Content[Shots]:
        name = str(path) if isinstance(path, str | os.PathLike) else "The input"
        source: Any = path if is_frame(path) else rereadable(path)
        if is_frame(source) or not holds_archive(source):
            return cls(kind, name, read_table(source, sweep))
        if sweep is not None:
            raise ValueError(f"{name} records its own settings, so it takes no kind of sweep.")
        with open_archive(source) as archive:
            return cls(kind, name, read_section(kind, archive))

    @property
    def names_qubits(self) -> bool:
        return bool(self.held.qubits)

    def runs(self) -> list[Shots]:
        if not isinstance(self.held, ShotTable):
            return [self.held]
        return [_from_table(self.kind, self.held, run.rows, run.measured_at) for run in self.held.runs]

    @property
    def run_names(self) -> list[str]:
        """As the table has them; empty where it has none."""
        return [run.name for run in self.held.runs] if isinstance(self.held, ShotTable) else [""]

    def pooled(self) -> Shots:
        table = self.held
        if not isinstance(table, ShotTable):
            return table
        data = _from_table(self.kind, table, None, table.runs[0].measured_at)
        if len(table.runs) == 1:
            return data
        remark = pooling_remark(table.runs)
        warn(remark)
        doubt = disagreement(table)
        return replace(
            data,
            _origin=replace(data._origin, notes=(*table.notes, remark), warnings=(doubt,) if doubt else ()),
        )

    def on(self, qubits: Iterable[int] | None, data: Shots) -> Shots:
        """Some of its `data` under the numbers that the user gives its qubits."""
        if qubits is None:
            return data
        if not self.names_qubits:
            return data._on(qubits)
        if check_qubits(qubits) != data.qubits:
            raise ValueError(
                f"{self.name} records the qubits {list(data.qubits)}; use subset() to choose from them."
            )
        return data


def _from_table(
    kind: type[Shots], table: ShotTable, rows: list[int] | None, measured_at: datetime | None
) -> Shots:
    found = table.tallies(rows)
    data = kind._from_tallies(Settings.from_labels(*found.columns()), *found[1:], None)
    data = replace(data, _origin=replace(data._origin, measured_at=measured_at, notes=table.notes))
    if not (points := table.points_of(rows)):
        return data
    ones, errors = np.array([(point.ones, point.error) for point in points], dtype=float).T
    averages = Averages(ones, errors, all(point.shots for point in points), table.is_calibrated)
    return replace(data, _averages=averages)
