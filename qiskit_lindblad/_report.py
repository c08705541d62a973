"""What every result can do: print its report, give its figures as records, and go to a file and back."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from io import BytesIO
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ._data.steps import LengthUnit
from ._formats.archive import Location, PathLike, check_path
from ._plots.chip_colours import Colouring
from ._plots.page import Pictures, page, write_page
from ._results.attributes import FitAttributes
from ._results.output import document, records
from ._results.output.file import PAGE_SUFFIXES, check_archive_name, read_result, write_result
from ._results.table import Tabulated
from ._support.optional import require

if TYPE_CHECKING:
    import pandas


class Report(Tabulated):
    @abstractmethod
    def _write(self, path: Location) -> None:
        """The archive."""

    @abstractmethod
    def _sections(self, full: bool) -> list[document.Section]: ...

    @abstractmethod
    def _record(self) -> dict[str, Any]: ...

    @abstractmethod
    def _links(self) -> Colouring:
        """How the picture of the chip colours its links by default."""

    @abstractmethod
    def _pictures(self) -> Pictures: ...

    def _gate_owners(self) -> Sequence[Tabulated]:
        """The results whose figures of gates stand for this one."""
        return [self]

    def _page(self) -> str:
        return page(self._sections(False), self._sections(True), self._pictures())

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
            A frame with the columns quantity, name, qubits, value, stderr, unit and measured_at.
        """
        frame = require("pandas", "all").DataFrame(records.rows(self), columns=records.COLUMNS)
        return frame.assign(measured_at=self.data.measured_at)

    def save(self, path: PathLike) -> None:
        """Write everything, shots included; or else the report.

        Args:
            path: An `.npz` file, which `load` reads; or an `.html` file for one page with the tables and pictures.
                An old file is replaced only once the new one is complete.
        """
        if check_path(path).suffix.lower() in PAGE_SUFFIXES:
            write_page(self._page(), path)
        else:
            check_archive_name(path)
            self._write(path)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return document.to_html(self._sections(False))


class Result(FitAttributes, Report):
    """The report of one likelihood fit."""

    # What the sequences of its shots count.
    _length_unit: ClassVar[LengthUnit]

    def _write(self, path: Location) -> None:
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
        self._write(stream := BytesIO())
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        FitAttributes.__init__(self, *read_result(BytesIO(state), self._length_unit))
