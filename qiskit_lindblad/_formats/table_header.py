"""The header of a table of shots: which column gives what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .csv_text import clean

LAYOUT = "time_us,prep,basis,outcome,count"
NO_TIME = "no column time_s, time_ms, time_us or time_ns"

_UNITS = {
    0: "s|secs?|seconds?",
    -3: "ms|msecs?|milliseconds?",
    -6: "us|usecs?|mus|micros|microsecs?|microseconds?",
    -9: "ns|nsecs?|nanoseconds?",
}
_UNIT = "|".join(_UNITS.values())
_DELAY = "(?:(?:delay|wait|waiting|idle|evolution)(?:time|duration)?|time|timedelay|tau|τ|t)"
_DEPTH = "depths?|(?:n|num|numberof)?layers"
# The headings of each role, without case and punctuation. A later pattern counts only if no earlier one is there.
_ROLES = {
    "time": (f"{_DELAY}s?(?:in)?(?:{_UNIT})", f"duration(?:in)?(?:{_UNIT})", f"{_DELAY}|duration", _DEPTH),
    "unit": (f"{_DELAY}?units?",),
    "prep": ("prep|preparation", "(prep|prepared|preparation|init|initial|input)(state)?|preps", "state"),
    "basis": (
        "basis",
        "(meas|measure|measured|measurement|readout)(basis|axis)|bases",
        "axis|observable|pauli|meas",
    ),
    "outcome": (
        "outcome",
        "outcomes|bitstrings?|bits?|measuredstate|measurementoutcome",
        "result|readout|measured",
    ),
    "count": ("counts?", "occurrences|ncounts|numcounts"),
    "probability": ("p|prob|probability|fraction",),
    "shots": ("(n|num|numberof|total)?shots", "total|totalcounts?|ntotal|samples|trials|repetitions|reps"),
    "qubit": ("(physical)?qubits?(id|index|idx|number|no|name|label)?", "q|qb"),
    "echo": ("(n|num|hahn|spin)?echo(es|ed)?|hahn",),
    "rz": ("rzrad",),
    "paulis": ("paulis",),
}
_COUNT_OF = "(?:(?:counts?|n|num|numberof)(?:of)?)?(0x[0-9a-f]+|[01]+|zeros|ones|ground|excited)(?:counts?)?"
_CHANCE = "(?:p|prob|probability|pop|population)"
_CHANCE_OF = f"{_CHANCE}(?:of)?(0x[0-9a-f]+|[01]+|g|e|ground|excited)|(ground|excited)(?:state)?{_CHANCE}"
_WORDS = {"zeros": "0", "ground": "0", "g": "0", "ones": "1", "excited": "1", "e": "1"}
# Bookkeeping, and figures derived from the counts.
_HARMLESS = (
    "id|index|idx|row|no|nr|unnamed.*|time|seed|round|cycle|iteration|shot(id|index|idx|no|number)?"
    "|(rep|repeat|repetition|run|trial|job|batch|circuit)(id|index|no|number)?"
    "|.*(note|comment|remark|date|stamp|err|std|sigma).*"
)


@dataclass(frozen=True)
class Layout:
    """Columns are given by their index."""

    headings: list[str]
    roles: dict[str, int]
    # The power of ten of the time's unit, if its heading has one.
    exponent: int | None
    # In a table with a column per outcome: the outcome of each, and whether they hold probabilities.
    outcomes: dict[int, str]
    chances: bool
    # Columns in percent.
    percent: frozenset[int]
    # Columns that we do not know, and that might change what a row means.
    unknown: list[int]

    @property
    def layered(self) -> bool:
        """Whether the column of times counts the repetitions of a layer."""
        return re.fullmatch(_DEPTH, squash(self.headings[self.roles["time"]])) is not None


def squash(cell: str) -> str:
    """A heading without case and punctuation."""
    # A µ from a legacy code page arrives as the replacement character.
    return re.sub("[^a-z0-9τ]", "", re.sub("[μ\ufffd](?=s)", "u", clean(cell).casefold()))


def unit_exponent(text: str) -> int | None:
    """The power of ten of a unit of time such as `[µs]`; `None` for anything else."""
    exponent = next((power for power, names in _UNITS.items() if re.fullmatch(names, squash(text))), None)
    if exponent == 0:
        _check_readable(text)
    return exponent


def likeness(cells: Sequence[str]) -> int:
    """How much a row looks like the header; 6 or more if it has a time, a preparation and a basis."""
    found = _candidates(cells)
    return 2 * len(found.keys() & {"time", "prep", "basis"}) + bool(
        found.keys() & {"outcome", "count", "shots"}
    )


def example(cells: Sequence[str] = ()) -> str:
    """A sentence with a valid line, for a table of the same kind as this header's."""
    if any(re.fullmatch(_DEPTH, squash(cells[index])) for index in _candidates(cells).get("time", ())):
        return f"A valid line is 16,+,X,0,480 under the header {LAYOUT.replace('time_us', 'depth')}."
    return f"A valid line is 12.5,+,X,0,480 under the header {LAYOUT}."


def read_layout(cells: Sequence[str]) -> Layout:
    headings = [clean(cell) for cell in cells]
    roles = {}
    for role, (first, *twins) in _candidates(cells).items():
        if twins:
            raise ValueError(
                f"The columns {headings[first]!r} and {headings[twins[0]]!r} both give the {role}; keep one."
            )
        roles[role] = first
    counts = _outcome_columns(headings, _COUNT_OF)
    chances = _outcome_columns(headings, _CHANCE_OF)
    derived = {*chances, roles.get("probability")}
    outcomes = {} if "outcome" in roles else counts or chances
    names = [squash(heading) for heading in headings]
    if outcomes and "shots" not in roles and "n" in names:
        roles["shots"] = names.index("n")
    if outcomes or "count" in roles:
        roles.pop("probability", None)
    if outcomes:
        roles.pop("count", None)

    needed = ["time", "prep", "basis", *(["outcome"] if not outcomes else [])]
    if "probability" in roles or (outcomes and (not counts or len(outcomes) == 1)):
        needed.append("shots")
    unused = [i for i in range(len(names)) if i not in {*roles.values(), *outcomes, *derived}]
    # A data frame's index is saved as a first column without a heading.
    unknown = [i for i in unused if not re.fullmatch(_HARMLESS, names[i]) and (i or headings[i].strip("#"))]
    if missing := [role for role in needed if role not in roles]:
        lacks = ", and ".join(NO_TIME if role == "time" else f"no column {role}" for role in missing)
        strange = ", ".join(repr(headings[i][:40]) for i in unknown[:5] if headings[i])
        raise ValueError(f"The header has {lacks}." + (f" Not understood: {strange}." if strange else ""))
    exponent = _time_exponent(headings[roles["time"]])
    percent = frozenset(i for i, name in enumerate(names) if "%" in headings[i] or name.endswith("percent"))
    return Layout(headings, roles, exponent, outcomes, bool(outcomes) and not counts, percent, unknown)


def _candidates(cells: Sequence[str]) -> dict[str, list[int]]:
    """For each role that some heading can have, the columns with the best claim to it."""
    names = [_singular(cell) for cell in cells]
    claims = {
        role: [[i for i, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in patterns]
        for role, patterns in _ROLES.items()
    }
    return {role: next(filter(None, ranked)) for role, ranked in claims.items() if any(ranked)}


def _singular(cell: str) -> str:
    # The heading "times" is a plural, not a time in seconds.
    plural = re.search(r"(time|delay|wait|tau|duration|^t)s$", clean(cell), re.IGNORECASE)
    return squash(cell)[:-1] if plural else squash(cell)


def _time_exponent(heading: str) -> int | None:
    match = re.fullmatch(f"(?:{_DELAY}|duration)s??(?:in)?({_UNIT})", _singular(heading))
    exponent = unit_exponent(match[1]) if match else None
    if exponent == 0:
        _check_readable(heading)
    return exponent


def _check_readable(text: str) -> None:
    """A µ that an encoding lost leaves a mark before the s, and what remains is not seconds."""
    if re.search(r"[^a-z\s_(\[{/,.:=<-]\s*s(ec|econd)?s?\W*$", clean(text).casefold()):
        raise ValueError(f"The unit in {text!r} is unreadable. Write us for microseconds, or s for seconds.")


def _outcome_columns(headings: list[str], pattern: str) -> dict[int, str]:
    found = {}
    for index, heading in enumerate(headings):
        match = re.fullmatch(pattern, squash(heading.removesuffix(".0")).removesuffix("percent"))
        # P(+1) names an eigenvalue, which is not the outcome 1.
        if match and not re.search(r"[+-]\s*1", heading):
            text = next(filter(None, match.groups()))
            found[index] = _WORDS.get(text, text)
    return found
