"""What the paper's two analyses share: options, thresholds, warnings and tables."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike
from scipy import special

from .._data.shots import ShotData
from .._diagnostics.resolution import grid_warning
from .._model.lindbladian import Lindbladian
from .._results.output.document import Section, omitted, to_text
from .._support.checks import check_count, check_positive
from .._support.words import label_name, listed
from .spam import Spam, calibrate, check_retention
from .traces import Polynomials
from .usable_shots import check_data, random_settings, select_delays

# The chance of any false term under the default threshold.
_FALSE_ALARM = 0.01
# With fewer settings per time behind an estimate, its error bar is itself too uncertain to trust.
_FEW_SETTINGS = 7
_MAX_ROWS = 40
_MAX_LABEL = 12


class DerivativeAnalysis:
    """An analysis of derivatives at t = 0, up to the given order."""

    def __init__(
        self,
        order: int,
        eta: float | None,
        significance: float | None,
        max_time: float | None,
        degree: int | None,
        retentions: tuple[ArrayLike | None, ArrayLike | None],
    ) -> None:
        self._order = order
        self._eta = None if eta is None else check_positive(eta, "eta")
        if significance is not None:
            check_positive(significance, "significance", allow_zero=True)
        self._significance = significance
        self._max_time = None if max_time is None else check_positive(max_time, "max_time")
        self._degree = None if degree is None else check_count(degree, "degree", minimum=order)
        check_retention(retentions[0], "preparation_retention")
        check_retention(retentions[1], "measurement_retention")
        self._retentions = retentions

    def _prepare(self, data: ShotData, *, matched: bool) -> tuple[ShotData, int, Spam]:
        """The usable settings, the degree to fit and the calibration."""
        data = check_data(data)
        usable = random_settings(data, matched=matched)
        usable, degree = select_delays(usable, self._max_time, self._degree, self._order)
        return usable, degree, calibrate(data, *self._retentions)

    def _sigmas(self, tests: int, draws: int) -> float:
        """The standard errors by which a term must stand out, among `tests` one-sided tests."""
        if self._significance is not None:
            return self._significance
        if self._eta is not None:
            return 0.0
        return -float(special.stdtrit(max(draws - 1, 1), _FALSE_ALARM / tests))

    def _warnings(
        self,
        data: ShotData,
        spam: Spam,
        fits: Polynomials,
        hamiltonian: Mapping[str, float],
        rates: Mapping[str, float],
        *others: str | None,
    ) -> tuple[str, ...]:
        dissipator = {(p, p): max(rate, 0) for p, rate in rates.items()}
        found = Lindbladian(hamiltonian, dissipator, num_qubits=data.num_qubits)
        grid = grid_warning(found, data._origin.time_step, data.times[data.times > 0].min())
        warnings = [*spam.warnings, fits.truncation_warning(), grid, *others]
        if fits.fewest_settings < _FEW_SETTINGS:
            warnings.append(
                f"An estimate rests on about {fits.fewest_settings} settings per time, so the error bars "
                f"are rough and terms may be missed."
            )
        return tuple(filter(None, warnings))

    def _eta_warning(self, noise: float) -> str | None:
        """`noise` is the largest standard error, as a share of its threshold from η."""
        if self._significance is not None or noise < 1 / 3:
            return None
        return (
            f"The standard errors reach {noise:.2g} times the thresholds from eta={self._eta:g}, so noise "
            f"decides some terms. Take more shots, raise eta or give a significance too."
        )


def short_name(label: str, qubits: tuple[int, ...]) -> str:
    """The label itself or, if that is long, its letters with their physical qubits."""
    return label if len(label) <= _MAX_LABEL else label_name(label, qubits)


def short_list(labels: list[str], qubits: tuple[int, ...]) -> str:
    return listed([short_name(label, qubits) for label in labels], 6)


def format_table(title: str, header: list[str], rows: list[list[str]], warnings: Iterable[str]) -> str:
    """Aligned columns under a title, cut short if long, and then the warnings."""
    remarks = omitted(len(rows), _MAX_ROWS) if rows else ["No terms found."]
    remarks += [f"Warning: {warning}" for warning in warnings]
    return to_text([Section(title, [header, *rows[:_MAX_ROWS]] if rows else [], remarks)])
