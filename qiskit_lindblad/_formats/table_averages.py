"""Tables of averaged signals, which hold probabilities that are no counts of shots."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from .csv_text import LineError
from .table_cells import outcome_parser, parse_fraction
from .table_columns import Table
from .table_counts import is_whole_count, outcome_columns

# Noise carries a calibrated signal past 0 and 1, but not by this much.
_MARGIN = 1.0
# The noisy probabilities of all outcomes add up to 1 within this.
_SUM_TOLERANCE = 0.3
# Errors that were rounded to one digit or so differ from their formula by this share.
_SAME_ERROR = 0.1
# Its square must not overflow.
_LARGEST_SIGNAL = 1e100


class Point(NamedTuple):
    """P(1) of one position in one row, with its stated error, and the number of shots or 0."""

    row: int
    position: int
    ones: float
    error: float | None
    shots: int
    # Q, if the signal is I.
    quadrature: float = 0.0


def is_averaged(table: Table, width: int) -> bool:
    """Whether the table's probabilities are anything but whole numbers of its shots."""
    columns = _probability_columns(table)
    if not columns:
        return False
    if table.layout.is_signal or not table.get("shots") or _names_one_bit(table, width):
        return True
    shots = table.counts(table["shots"])
    if width == 1 and _states_other_noise(table, _fractions(table, columns[0]), shots):
        return True
    for index in columns:
        for chance, total in zip(_fractions(table, index), shots, strict=True):
            # Counts keep the correlations between qubits, so joint probabilities are rather rounded.
            if not 0 <= chance <= 1 or (width == 1 and not is_whole_count(chance, total)):
                return True
    return False


def points(table: Table, settings: Sequence[int], bases: Sequence[str]) -> list[Point]:
    """Joint probabilities give a point for each qubit that was measured."""
    width = len(bases[0])
    shots = table.counts(table["shots"]) if table.get("shots") else [0] * len(settings)
    one_bit = _names_one_bit(table, width)
    errors = _errors(table) if width == 1 or one_bit else [None] * len(settings)
    if table.layout.is_signal:
        return _signals(table, bases, errors, shots)
    found = []
    for row, chances in _distributions(table, settings, 1 if one_bit else width).items():
        measured = [position for position in range(width) if bases[row][~position] != "I"]
        try:
            if one_bit and len(measured) != 1:
                raise ValueError(
                    f"P(1) is of one qubit, but the basis {bases[row]!r} measures {len(measured)}."
                )
            for position in measured:
                ones = _marginal(chances, 0 if one_bit else position, is_one_bit=one_bit or width == 1)
                found.append(Point(row, position, ones, errors[row], shots[row]))
        except ValueError as error:
            raise LineError(table.lines[row], error) from None
    return found


def _signals(
    table: Table, bases: Sequence[str], errors: Sequence[float | None], shots: list[int]
) -> list[Point]:
    """In the table's own unit."""
    values = _fractions(table, next(iter(table.layout.outcomes)))
    across = (
        _fractions(table, table.layout.roles["quadrature"]) if table.get("quadrature") else [0] * len(values)
    )
    found = []
    for row, basis in enumerate(bases):
        measured = [position for position, letter in enumerate(reversed(basis)) if letter != "I"]
        if len(measured) != 1:
            cause = f"A signal is of one qubit, but the basis {basis!r} measures {len(measured)}."
            raise LineError(table.lines[row], cause)
        if not max(abs(values[row]), abs(across[row])) < _LARGEST_SIGNAL:
            raise LineError(table.lines[row], f"The signal {values[row]} is too large to be one.")
        found.append(Point(row, measured[0], float(values[row]), errors[row], shots[row], float(across[row])))
    return found


def _states_other_noise(table: Table, chances: Sequence, shots: Sequence[int]) -> bool:
    """Whether the column of errors says anything but the binomial √(p(1 − p)/n)."""
    rows = zip(_errors(table), map(float, chances), shots, strict=True)
    ratios = [error / math.sqrt(p * (1 - p) / n) for error, p, n in rows if error and 0 < p < 1 and n]
    return bool(ratios) and statistics.median(abs(math.log(ratio)) for ratio in ratios) > _SAME_ERROR


def _probability_columns(table: Table) -> list[int]:
    layout = table.layout
    if layout.outcomes:
        return list(layout.outcomes) if layout.chances else []
    return [layout.roles["probability"]] if "probability" in layout.roles else []


def _names_one_bit(table: Table, width: int) -> bool:
    """Whether the labels have several qubits, and the only probability is that of the one measured."""
    layout = table.layout
    if width == 1 or not layout.chances or any(len(text) > 1 for text in layout.outcomes.values()):
        return False
    return all(len(text.upper().replace("I", "").strip("+- ")) == 1 for text in table["basis"].codes)


def _fractions(table: Table, index: int) -> list:
    percent = index in table.layout.percent
    return table.columns[index].parse(
        lambda text: parse_fraction(text, table.marks or {table.usual}, percent)
    )


def _errors(table: Table) -> list[float | None]:
    if (index := table.layout.annotations.get("error")) is None:
        return [None] * len(table.lines)
    # Errors are in the unit of their values, whether or not their heading repeats it.
    percent = not table.layout.percent.isdisjoint([index, *_probability_columns(table)])

    def parse(text: str) -> float | None:
        if text.lower() in ("", "nan", "-"):
            return None
        error = float(parse_fraction(text, table.marks or {table.usual}, percent))
        if not 0 <= error <= (_LARGEST_SIGNAL if table.layout.is_signal else _MARGIN):
            raise ValueError(f"{text!r} is not the standard error of a probability.")
        return error

    return table.columns[index].parse(parse)


def _distributions(table: Table, settings: Sequence[int], width: int) -> dict[int, dict[int, float]]:
    """The probability of each outcome given, by the first row of each measurement."""
    found = defaultdict[int, dict[int, float]](dict)
    if table.layout.outcomes:
        for outcome, index in outcome_columns(table, width).items():
            for row, chance in enumerate(_fractions(table, index)):
                found[row][outcome] = float(chance)
        return found
    outcomes = table["outcome"].parse(outcome_parser(table["outcome"].codes, width))
    chances = _fractions(table, table.layout.roles["probability"])
    # An outcome that comes again in its setting belongs to a repeat of the measurement.
    repeats = Counter[tuple[int, int]]()
    first_rows: dict[tuple[int, int], int] = {}
    for row, (setting, outcome) in enumerate(zip(settings, outcomes, strict=True)):
        first = first_rows.setdefault((setting, repeats[setting, outcome]), row)
        repeats[setting, outcome] += 1
        found[first][outcome] = float(chances[row])
    return found


def _marginal(chances: dict[int, float], position: int, *, is_one_bit: bool) -> float:
    """P(1) = (1 − ⟨Z⟩)/2, where ⟨Z⟩ = Σ ± P(outcome) uses the noisy probabilities of both signs."""
    for chance in chances.values():
        if not -_MARGIN <= chance <= 1 + _MARGIN:
            raise ValueError(
                f"{chance:g} is not a probability. Name the column signal if it has another scale, or put % in "
                "the heading."
            )
    if is_one_bit and len(chances) == 1:
        ((outcome, chance),) = chances.items()
        return chance if outcome else 1 - chance
    if abs((total := sum(chances.values())) - 1) > _SUM_TOLERANCE:
        raise ValueError(f"The probabilities of this setting add up to {total:.3g}. List every outcome.")
    polarisation = sum(-chance if outcome >> position & 1 else chance for outcome, chance in chances.items())
    return (1 - polarisation) / 2
