"""What every result can do: print its report, give its figures as records, and go to a file and back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from io import BytesIO
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .._data.steps import LengthUnit
from .._formats.archive import PathLike
from .._support.optional import require
from .attributes import FitAttributes
from .output import document, records
from .output.file import read_result, write_result

if TYPE_CHECKING:
    import pandas


class Report(ABC):
    @abstractmethod
    def _sections(self, full: bool) -> list[document.Section]: ...

    @abstractmethod
    def _record(self) -> dict[str, Any]: ...

    @abstractmethod
    def _rows(self) -> list[tuple]:
        """One row of `records.COLUMNS` per real figure."""

    def summary(self, *, full: bool = False) -> str:
        """The report that `print` shows.

        Args:
            full: Whether to show every row of the long tables.

        Returns:
            Plain text.
        """
        return document.to_text(self._sections(full))

    def to_dict(self) -> dict[str, Any]:
        """The verdict, the terms and the derived figures.

        Returns:
            Strict JSON data, in which infinities are `None`.
        """
        return self._record()

    def to_dataframe(self) -> pandas.DataFrame:
        """One row per figure and term. It needs pandas.

        Returns:
            A frame with the columns quantity, name, qubits, value, stderr and unit.
        """
        return require("pandas", "all").DataFrame(self._rows(), columns=records.COLUMNS)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return document.to_html(self._sections(False))


class Result(FitAttributes, Report):
    """The report of one likelihood fit."""

    # What the sequences of its shots count.
    _length_unit: ClassVar[LengthUnit]

    def save(self, path: PathLike) -> None:
        """Write everything, shots included.

        Args:
            path: An `.npz` file. An old one is replaced only once the new one is complete.
        """
        write_result(path, self._fit, self.data)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file written by `save`, in this release or an earlier one.

        Args:
            path: The file.

        Returns:
            The result as it was saved.

        Raises:
            ValueError: The file is damaged, is of a newer release, or holds something else.
        """
        return cls(*read_result(path, cls._length_unit))

    def __getstate__(self) -> bytes:
        write_result(stream := BytesIO(), self._fit, self.data)
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        FitAttributes.__init__(self, *read_result(BytesIO(state), self._length_unit))
