"""How often each outcome came, from each way of keeping a table of shots."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

from .._support.checks import warn
from .csv_text import LineError
from .table_cells import outcome_parser, parse_chance, parse_count
from .table_columns import Table
from .table_header import squash

# Probabilities of all outcomes that were rounded to two digits may miss 1 by this much.
_ROUNDING = 0.02
# With more qubits, single shots need not repeat an outcome.
_FEW_QUBITS = 4

# The row, the outcome as an integer, and its count.
Entry = tuple[int, int, int]


def entries(table: Table, settings: list[int], width: int) -> list[Entry]:
    """What the table says was seen; `settings` numbers the setting of each row."""
    layout = table.layout
    shots = table.counts(table["shots"]) if table.get("shots") else None
    if layout.outcomes:
        found = _by_column(table, shots, width)
        # Each row stands alone, even if its setting comes again.
        return _completed(table, found, range(len(settings)), shots, width, layout.chances)
    outcomes = table["outcome"].parse(outcome_parser(table["outcome"].codes, width))
    if table.get("count"):
        counts = table.counts(table["count"])
    elif table.get("probability") and shots:
        counts = _from_chances(table, layout.roles["probability"], shots)
    elif shots and len(set(zip(settings, shots, strict=True))) > len(set(settings)):
        # A total would be the same throughout a setting, so these are the shots of each outcome.
        counts = shots
        shots = None
    else:
        _check_single_shots(table, settings, outcomes, width)
        counts = [1] * len(settings)
    found = list(zip(range(len(settings)), outcomes, counts, strict=True))
    if shots is None and set(outcomes) == {1} and width == 1 and len(set(counts)) > 2:
        warn("Every row has the outcome 1. If the zeros were left out, add a column shots with the totals.")
    return _completed(table, found, settings, shots, width, "probability" in layout.roles)


def outcome_columns(table: Table, width: int) -> dict[int, int]:
    """In a table with a column per outcome, the index of each outcome's column."""
    layout = table.layout
    # Only a heading that is nothing but a number can have lost its zeros; p1 may well mean qubit 1.
    bare = all(layout.headings[index].removesuffix(".0").isdigit() for index in layout.outcomes)
    parse = outcome_parser(layout.outcomes.values() if bare else ["0" * width], width)
    columns = {}
    for index, text in layout.outcomes.items():
        try:
            outcome = parse(text)
            if outcome in columns:
                raise ValueError("Another column has the same outcome; keep one.")
        except ValueError as error:
            raise LineError(
                table.header_line, f"In the heading {layout.headings[index]!r}: {error}"
            ) from None
        columns[outcome] = index
    return columns


def is_whole_count(chance: Decimal, shots: int) -> bool:
    """Whether a probability is a whole number of its shots, as far as its digits show."""
    last_digit = 10.0 ** int(chance.as_tuple().exponent)
    return abs(float(chance) * shots - round(chance * shots)) <= shots * (last_digit + 1e-7)


def _by_column(table: Table, shots: list[int] | None, width: int) -> list[Entry]:
    columns = {
        outcome: _from_chances(table, index, shots)
        if table.layout.chances and shots
        else table.counts(table.columns[index])
        for outcome, index in outcome_columns(table, width).items()
    }
    if shots is None and len(columns) < 1 << width and (heading := _stray_counts(table)) is not None:
        cause = f"The column {heading!r} could hold the counts of an outcome that has no column."
        raise LineError(table.header_line, f"{cause} Name it by that outcome, or remove it.")
    return [
        (row, outcome, counts[row]) for row in range(len(table.lines)) for outcome, counts in columns.items()
    ]


def _from_chances(table: Table, index: int, shots: list[int]) -> list[int]:
    heading = table.layout.headings[index]
    percent = index in table.layout.percent
    chances = table.columns[index].parse(
        lambda text: parse_chance(text, table.marks or {table.usual}, percent)
    )
    for chance, total in zip(chances, shots, strict=True):
        if not is_whole_count(chance, total):
            warn(
                f"In the {heading} column, {chance} is no whole number out of {total:,} shots, and was rounded. "
                "Error bars hold only for raw frequencies, without readout mitigation."
            )
            break
    return [round(chance * total) for chance, total in zip(chances, shots, strict=True)]


def _stray_counts(table: Table) -> str | None:
    """The heading of an unknown column that holds only whole numbers."""
    for index in table.layout.unknown:
        with suppress(ValueError):
            marks = table.marks or {table.usual}
            if [parse_count(text, marks) for text in table.columns[index].codes if text]:
                return table.layout.headings[index]
    return None


def _check_single_shots(table: Table, settings: list[int], outcomes: list[int], width: int) -> None:
    """Refuse a table of counts whose count column is lost or has a strange name."""
    lacks = "The header has no column count"
    if (heading := _stray_counts(table)) is not None:
        cause = f"{lacks}. If {heading!r} is it, rename it; if each row is one shot, remove it."
        raise LineError(table.header_line, cause)
    numbered = any(squash(heading).startswith("shot") for heading in table.layout.headings)
    if (
        width <= _FEW_QUBITS
        and not numbered
        and len(set(zip(settings, outcomes, strict=True))) == len(settings)
    ):
        raise LineError(
            table.header_line,
            f"{lacks}, and no row repeats. If each row is one shot, add a column shot that numbers them.",
        )


def _completed(
    table: Table,
    found: list[Entry],
    groups: Sequence[int],
    shots: list[int] | None,
    width: int,
    rounded: bool,
) -> list[Entry]:
    """The entries checked against the shots of their group of rows, with the outcome that one qubit leaves over."""
    if shots is None:
        return found
    members = defaultdict(list)
    for entry in found:
        members[groups[entry[0]]].append(entry)
    counted = table.layout.outcomes or table.layout.roles.keys() & {"count", "probability"}
    rest = []
    for group in members.values():
        if counted and width == 1 and len({outcome for _, outcome, _ in group}) == 1:
            for row, outcome, count in group:
                if count > shots[row]:
                    raise LineError(
                        table.lines[row], f"The count {count:,} is more than the {shots[row]:,} shots."
                    )
                rest.append((row, 1 - outcome, shots[row] - count))
            continue
        # A setting may have been run several times, so it has a whole number of runs of each stated size.
        totals = Counter[int]()
        for row, _, count in group:
            totals[shots[row]] += count
        for stated, total in totals.items():
            runs = 1 if table.layout.outcomes or not stated else max(round(total / stated), 1)
            if abs(total - runs * stated) > rounded * (_ROUNDING * runs * stated + len(group) / 2):
                raise LineError(
                    table.lines[group[0][0]],
                    f"The outcomes of this setting add up to {total:,} shots, but the {table['shots'].name} column "
                    f"says {stated:,}. List every outcome with its count, or remove that column.",
                )
    return found + rest
