"""The cells of a table of shots: times, counts, labels and flags, as people spell them."""

import math
import re
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeVar

from .._pauli.labels import ECHO_LETTERS, PREP_LETTERS, PULSE_LETTERS, check_label
from .._support.checks import nearly_whole
from .._support.words import counted
from .csv_text import LineError, parse_number
from .table_header import unit_exponent

_T = TypeVar("_T")

_STATES = {"+x": "+", "-x": "-", "+y": "r", "-y": "l", "+i": "r", "-i": "l", "+z": "0", "-z": "1"}
_STATES |= {"plus": "+", "minus": "-", "g": "0", "e": "1"}
_FLAGS = {"0": False, "false": False, "no": False, "none": False, "1": True, "true": True, "yes": True}
_SPREADSHEET_DIGITS = 15
_ADVICE = "Import the column into the spreadsheet as text, or put ' before each label."
ECHO_FORMS = (
    "Write 1 for one X pulse half way on every qubit, 0 for none, or a letter for each qubit, such as IX for an echo "
    "on qubit 0 alone."
)


@dataclass
class Column:
    """The cells of a column. Each distinct text is kept, and later parsed, once."""

    name: str
    codes: dict[str, int] = field(default_factory=dict)
    first_lines: array = field(default_factory=lambda: array("q"))
    rows: array = field(default_factory=lambda: array("q"))

    def append(self, text: str, line: int) -> None:
        code = self.codes.setdefault(text, len(self.codes))
        if code == len(self.first_lines):
            self.first_lines.append(line)
        self.rows.append(code)

    def parse(self, parser: Callable[[str], _T]) -> list[_T]:
        """The value in each row."""
        values = []
        for text, line in zip(self.codes, self.first_lines, strict=True):
            try:
                values.append(parser(text))
            except ValueError as error:
                raise LineError(line, f"In the {self.name} column: {error}") from None
        return [values[code] for code in self.rows]


def split_unit(text: str) -> tuple[str, list[int]]:
    """The number of a time such as `5 µs`, and the power of ten of each unit after it."""
    match = re.fullmatch(r"(.*[\d.])(\D+)", text)
    exponents = [unit_exponent(word) for word in match[2].split()] if match else []
    known = [exponent for exponent in exponents if exponent is not None]
    return (match[1], known) if match and known == exponents else (text, [])


def parse_time(text: str, marks: set[str], exponent: int | None) -> float:
    """In seconds; `exponent` is that of the whole column, if it has one."""
    digits, exponents = split_unit(text)
    number = parse_number(digits, marks)
    units = {*exponents, exponent} - {None}
    if len(units) != 1 and number:
        raise ValueError(f"{text!r} has {'another unit than its column' if units else 'no unit'}.")
    seconds = float(number.scaleb(next(iter(units), None) or 0))
    if seconds < 0 or not math.isfinite(seconds):
        raise ValueError(f"{text!r} is {'negative' if seconds < 0 else 'not finite'}.")
    return abs(seconds)


def parse_count(text: str, marks: set[str], what: str = "shots") -> int:
    number = parse_number(text, marks)
    if number < 0 or not (number == int(number) or nearly_whole(float(number))):
        raise ValueError(f"{text!r} is {'negative' if number < 0 else f'not a whole number of {what}'}.")
    return round(number)


def parse_fraction(text: str, marks: set[str], percent: bool) -> Decimal:
    """A number that may be in percent, which keeps its number of digits."""
    return parse_number(text.removesuffix("%").strip(), marks).scaleb(-2 * (percent or text.endswith("%")))


def parse_chance(text: str, marks: set[str], percent: bool) -> Decimal:
    chance = parse_fraction(text, marks, percent)
    if not 0 <= chance <= 1:
        raise ValueError(f"{text!r} is not a probability. Give raw frequencies, without readout mitigation.")
    return chance


def parse_echo(text: str, width: int) -> str:
    """A label of I and X. Digits cannot stand for single qubits, since a spreadsheet turns 01 into the flag 1."""
    if (word := _whole(text).lower()) in _FLAGS:
        return ECHO_LETTERS[_FLAGS[word]] * width
    label = _bare(text).upper()
    if len(label) != width or set(label) - set(ECHO_LETTERS):
        each = "the qubit" if width == 1 else f"each of {width} qubits"
        raise ValueError(f"{text!r} does not give {each} one echo or none. {ECHO_FORMS}")
    return label


def is_off(text: str) -> bool:
    """Whether a cell is empty, zero or a no."""
    return not text.strip("0.,-") or _FLAGS.get(text.lower()) is False


def parse_qubit(text: str) -> int:
    match = re.fullmatch(r"(?:q|qb|qubit)?[ _\[(]?(\d{1,9})[\])]?", _whole(text), re.IGNORECASE)
    if not match:
        raise ValueError(f"{text!r} is not one qubit, such as 3 or Q3.")
    return int(match[1])


def parse_angles(text: str, width: int) -> tuple[float, ...]:
    """Numbers between spaces with qubit 0 rightmost, by position."""
    angles = tuple(float(parse_number(word.replace(",", "."), {"."})) for word in reversed(text.split()))
    if len(angles) != width or not all(map(math.isfinite, angles)):
        raise ValueError(f"{text!r} is not one finite angle for each of {width} qubits.")
    return angles


def basis_letters(text: str) -> tuple[str, int]:
    """The label without signs, and as a mask the qubits measured along a negative axis."""
    plain = _bare(text).upper()
    # A single sign before several letters could belong to their product.
    if not re.fullmatch("([+-][XYZ]|I)+", plain):
        return plain, 0
    axes = re.findall("[+-][XYZ]|I", plain)
    return "".join(axis[-1] for axis in axes), sum((axis[0] == "-") << i for i, axis in enumerate(axes[::-1]))


def parse_basis(text: str, width: int) -> tuple[str, int]:
    label, negative = basis_letters(text)
    return check_label(label, width, what="basis"), negative


def parse_paulis(text: str, width: int) -> str:
    return check_label(_bare(text), width, letters=PULSE_LETTERS, what="pulse")


def prep_parser(texts: Iterable[str], width: int) -> Callable[[str], str]:
    restore = _restorer(texts, width)

    def parse(cell: str) -> str:
        text = _bare(restore(cell))
        if re.fullmatch("([xyz][+-])+", text):
            text = re.sub("(.)(.)", r"\2\1", text)
        label = re.sub("plus|minus|[+-][xyzi]|[ge]", lambda match: _STATES[match[0]], text)
        if label != cell and (len(label) != width or set(label) - set(PREP_LETTERS)):
            raise ValueError(
                f"{cell!r} is not a state of {counted(width, 'qubit')}, each one of 0 1 + - r l or such as +X."
            )
        return check_label(label, width, letters=PREP_LETTERS, what="preparation")

    return parse


def outcome_parser(texts: Iterable[str], width: int) -> Callable[[str], int]:
    """Outcomes as integers whose lowest bit is position 0."""
    restore = _restorer(texts, width)

    def parse(cell: str) -> int:
        if not re.fullmatch("0x[0-9a-f]+", cell.lower()):
            text = _bare(restore(cell)).removeprefix("0b").replace("g", "0").replace("e", "1")
            return int(check_label(text, width, letters="01", what="outcome"), 2)
        if int(cell, 16) >> width:
            raise ValueError(f"{cell!r} is not an outcome of {counted(width, 'qubit')}.")
        return int(cell, 16)

    return parse


def _bare(text: str) -> str:
    return re.sub(r"[\s|>⟩〉⊗]", "", text)


def _whole(text: str) -> str:
    return re.sub(r"^(\d+)[.,]00?$", r"\1", text)


def _restorer(cells: Iterable[str], width: int) -> Callable[[str], str]:
    """Gives a label of this column the leading zeros that a spreadsheet dropped, where that is certain."""
    texts = [_whole(text) for text in cells]
    numerals = [text for text in texts if text.isdigit()]
    zeros_kept = any(len(text) == width > 1 and text[0] == "0" for text in numerals)
    # A spreadsheet reads +01 as 1, just as it does 001.
    signs_lost = any("+" in text or "-" in text for text in texts) and not any(
        re.fullmatch(r"\+[01]+|-0[01]*", text) and len(text) == width for text in texts
    )
    tails = [text[_SPREADSHEET_DIGITS:] for text in numerals if len(text) > _SPREADSHEET_DIGITS]
    rounded = bool(tails) and not any("1" in tail for tail in tails)

    def restore(cell: str) -> str:
        text = _whole(cell).lower()
        if re.fullmatch(r"#.*|err:\d+|[\d.,]+e\+?\d+", text):
            raise ValueError(f"A spreadsheet has turned the label into {cell!r}. {_ADVICE}")
        if len(text) >= width or zeros_kept or not re.fullmatch("0|1[01]*", text):
            return text
        if signs_lost:
            readings = f"{text.zfill(width)!r} or {'+' + text.zfill(width - 1)!r}"
            raise ValueError(f"{cell!r} was read as a number, and could be {readings}. {_ADVICE}")
        if rounded:
            raise ValueError(
                f"{cell!r} was read as a number, and longer labels have kept only their first "
                f"{_SPREADSHEET_DIGITS} digits. {_ADVICE}"
            )
        return text.zfill(width)

    return restore
