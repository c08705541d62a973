"""The result of a likelihood fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from io import BytesIO
from typing import TYPE_CHECKING, Any

from qiskit.quantum_info import SparsePauliOp

from .._formats.archive import PathLike
from .._model.lindbladian import Lindbladian
from .._support.optional import require
from .._support.words import described
from .attributes import ResultAttributes
from .derived.comparison import Comparison, Side, compare
from .derived.prediction import predict
from .error_bars import Estimate
from .output import document, records, summary
from .output.file import read_result, write_result

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LindbladResult(ResultAttributes):
    """A learned Lindbladian with its error bars, as `learn` and `fit` return it. It prints as a report.

    Pauli labels count positions: position i, from the right, is `data.qubits[i]`. Everything else is
    keyed by physical qubit. Units are SI.

    Attributes:
        data: The shots.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    def predict(self, observable: str | SparsePauliOp, prep: str, time: float) -> Estimate[float]:
        """The expectation value after an idle, with slow noise but ideal preparation and readout.

        Args:
            observable: A Pauli label or a Hermitian `SparsePauliOp`.
            prep: The initial product state, as a label of `0 1 + - r l`.
            time: The idle time in seconds.
        """
        return predict(self._fit, observable, prep, time)

    def compare(
        self,
        other: LindbladResult | Lindbladian,
        *,
        qubits: Iterable[int] | None = None,
        false_alarm: float = 0.01,
    ) -> Comparison:
        """List what changed significantly from `other` to this result, matching physical qubits.

        Args:
            other: An earlier result, or a model, which is taken as exact.
            qubits: The physical qubit at each position of a model. By default a model of this result's
                width is on `data.qubits`, and a wider one on the qubits 0, 1, ...
            false_alarm: The chance of listing anything at all when nothing has changed.
        """
        if isinstance(other, Lindbladian):
            before = Side.exact(other, qubits, self.data.qubits)
        elif not isinstance(other, LindbladResult):
            raise TypeError(
                f"Can only compare with a LindbladResult or a Lindbladian, not {described(other)}."
            )
        elif qubits is not None:
            raise ValueError("qubits applies to a Lindbladian only; a result knows its own qubits.")
        else:
            before = Side(other._terms, (other._fit, other.data))
        return compare(before, Side(self._terms, (self._fit, self.data)), false_alarm)

    def summary(self, *, full: bool = False) -> str:
        """The report that `print` shows; with `full`, no table is shortened."""
        return document.to_text(self._sections(full))

    def to_dict(self) -> dict[str, Any]:
        """The verdict, the terms and the derived figures as strict JSON data; infinities become None."""
        return records.to_dict(self)

    def to_dataframe(self) -> pandas.DataFrame:
        """One row per figure and term, with the columns quantity, name, qubits, value, stderr and unit."""
        return require("pandas", "all").DataFrame(records.rows(self), columns=records.COLUMNS)

    def save(self, path: PathLike) -> None:
        """Write everything, shots included, to an `.npz` file. An old file is replaced only once complete."""
        write_result(path, self._fit, self.data)

    @classmethod
    def load(cls, path: PathLike) -> LindbladResult:
        """Read a file written by `save`, in this release or an earlier one."""
        return cls(*read_result(path))

    def _sections(self, full: bool) -> list[document.Section]:
        return summary.sections(self, full=full)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return document.to_html(self._sections(False))

    def __getstate__(self) -> bytes:
        write_result(stream := BytesIO(), self._fit, self.data)
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        LindbladResult.__init__(self, *read_result(BytesIO(state)))
