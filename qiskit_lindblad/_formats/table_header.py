"""The header of a table of shots: which column gives what."""

import re
from collections.abc import Collection, Sequence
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
_DEPTH = "depths?|(?:n|num|numberof)?(?:layers|pulses|flips)|(?:n|num|numberof)gates"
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
_FLAG = "(?:false|true)(?=count)"
_COUNT_OF = (
    f"(?:(?:counts?|n|num|numberof)(?:of)?)?(0x[0-9a-f]+|[01]+|zeros|ones|ground|excited|{_FLAG})(?:counts?)?"
)
_CHANCE = "(?:p|prob|probability|pop|population)"
_CHANCE_OF = f"{_CHANCE}(?:of)?(0x[0-9a-f]+|[01]+|g|e|ground|excited)|(ground|excited)(?:state)?{_CHANCE}"
_ERROR = "(?:standard|std)?(?:err|error|errors|errorbars?|dev|deviation)|std|sem|se|sigma|unc|uncertainty"
_SIGNAL = f"(?:{_CHANCE}(?:of)?(?:[01ge]|ground|excited)?|signal|y|value|mean)"
_VOLTS = "(?:in)?(?:[mun]?v|volts?|au|arb|arbunits?|adc)?"
# A signal in any unit, and the two quadratures of one.
_ANY_SIGNAL = (
    f"(?:mean|avg|normali[sz]ed)?(?:signal|voltage|magnitude|amplitude|value|msr){_VOLTS}|[mu]?v|volts"
)
_QUADRATURES = tuple(
    f"(?:mean|avg|signal)?(?:{own})(?:mean|avg|signal|quadrature)?{_VOLTS}"
    for own in ("i|re|real", "q|im|imag")
)
# Any other heading of a bare sweep's values does not say that they are P(1).
_CALIBRATED = ".*(?:prob|pop|fraction|excited|percent).*|p"
# Columns that say more about a row, in the same way. They may be blank.
_ANNOTATIONS = {
    "error": (f"{_SIGNAL}?(?:{_ERROR})(?:of)?{_SIGNAL}?(?:percent)?|(?:d|delta){_SIGNAL}",),
    "date": (
        "(?:date)?timestamp(?:utc)?|date(?:and)?time(?:utc)?|(?:measured|acquired|created|recorded|started)(?:at|on)",
        "(?:measurement|run|acquisition|calibration|start)?(?:date|day)(?:utc)?",
        ".*timestamp.*|(?:.*[^pi]|)date.*",
    ),
    "clock": ("time|clock|timeofday",),
    "run": ("run(?:id|index|idx|no|number|name|label)?",),
}
_SWEEP = "(?:experiment|sweep|sequence|measurement)(?:type|kind|name)?|type|kind"
_HOW_TO_NAME = (
    "If it is one T1, Ramsey or echo sweep, say which: sweep='t1', 'ramsey' or 'echo' in ShotData.load, or --sweep on "
    "the command line."
)
_WORDS = {
    "zeros": "0",
    "ground": "0",
    "g": "0",
    "ones": "1",
    "excited": "1",
    "e": "1",
    "false": "0",
    "true": "1",
}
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
    annotations: dict[str, int]
    # Whether the one column of `chances` holds a signal of unknown scale. The role "quadrature" is its Q.
    is_signal: bool = False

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
    has_values = bool(found.keys() & {"outcome", "count", "shots", "probability"}) or (
        "time" in found and bool(_outcome_columns([clean(cell) for cell in cells], _CHANCE_OF))
    )
    return 2 * len(found.keys() & {"time", "prep", "basis"}) + has_values


def example(cells: Sequence[str] = ()) -> str:
    """A sentence with a valid line, for a table of the same kind as this header's."""
    found = _candidates(cells)
    if any(re.fullmatch(_DEPTH, squash(cells[index])) for index in found.get("time", ())):
        return f"A valid line is 16,+,X,0,480 under the header {LAYOUT.replace('time_us', 'depth')}."
    if cells and not found.keys() & {"prep", "basis", "outcome"}:
        return "A valid line is 12.5,480,1000 under the header time_us,ones,shots."
    return f"A valid line is 12.5,+,X,0,480 under the header {LAYOUT}."


def read_layout(cells: Sequence[str], *, sweep_is_named: bool = False) -> Layout:
    """A table may lack its labels if its kind of sweep is named, by the user or by a column."""
    headings = [clean(cell) for cell in cells]
    names = [squash(heading) for heading in headings]
    in_phase, across = (
        [i for i, name in enumerate(names) if re.fullmatch(own, name)] for own in _QUADRATURES
    )
    has_values = (
        _outcome_columns(headings, f"{_COUNT_OF}|{_CHANCE_OF}")
        or {"outcome", "probability"} & _candidates(cells).keys()
    )
    # Without its punctuation, I_mV is also im_V.
    pairs = ([a, b] for a in in_phase for b in across if a != b and not has_values)
    quadratures = next(pairs, [])
    roles = _roles(["" if i in quadratures else cell for i, cell in enumerate(cells)], headings)
    is_bare = not roles.keys() & {"prep", "basis"}
    if sweep_is_named and not is_bare:
        raise ValueError("The table gives its own preparations or bases, so it takes no kind of sweep.")
    if is_bare and (kinds := [i for i, name in enumerate(names) if re.fullmatch(_SWEEP, name)]):
        roles["sweep"] = kinds[0]
    counts = _outcome_columns(headings, _COUNT_OF)
    chances = _outcome_columns(headings, _CHANCE_OF)
    annotations = _annotations(headings, {*roles.values(), *counts, *chances})
    taken = {*roles.values(), *counts, *chances, *annotations.values()}
    is_signal = bool(quadratures)
    if quadratures:
        chances = {quadratures[0]: "1"}
        roles["quadrature"] = quadratures[1]
    elif not (counts or chances or roles.keys() & {"outcome", "count"}):
        free = [i for i in _unknown(headings, taken) if names[i] != "n"]
        chances = _only_signal(roles, free, names, is_bare=is_bare)
        is_signal = any(not re.fullmatch(_CALIBRATED, names[i]) and "%" not in headings[i] for i in chances)
    derived = {*chances, roles.get("probability")}
    outcomes = {} if "outcome" in roles else counts or chances
    if outcomes and "shots" not in roles and "n" in names:
        roles["shots"] = names.index("n")
    if outcomes or "count" in roles:
        roles.pop("probability", None)
    if outcomes:
        roles.pop("count", None)

    unknown = _unknown(headings, {*roles.values(), *outcomes, *derived, *annotations.values()})
    needed = ["time"] if is_bare and (sweep_is_named or "sweep" in roles) else ["time", "prep", "basis"]
    if not outcomes:
        needed.append("outcome")
    elif len(counts) == 1:
        needed.append("shots")
    _check_present(needed, roles, [headings[i] for i in unknown])
    exponent = _time_exponent(headings[roles["time"]])
    percent = frozenset(i for i, name in enumerate(names) if "%" in headings[i] or name.endswith("percent"))
    is_chances = bool(outcomes) and not counts
    layout = Layout(headings, roles, exponent, outcomes, is_chances, percent, unknown, annotations, is_signal)
    if is_bare and (layout.layered or "echo" in roles):
        raise ValueError("A table with depths or with a column echo needs the columns prep and basis.")
    return layout


def _roles(cells: Sequence[str], headings: list[str]) -> dict[str, int]:
    roles = {}
    for role, (first, *twins) in _candidates(cells).items():
        if twins:
            raise ValueError(
                f"The columns {headings[first]!r} and {headings[twins[0]]!r} both give the {role}; keep one."
            )
        roles[role] = first
    return roles


def _annotations(headings: list[str], taken: Collection[int]) -> dict[str, int]:
    spelt = (heading.casefold().replace("σ", "sigma").replace("δ", "delta") for heading in headings)
    names = {i: squash(heading) for i, heading in enumerate(spelt) if i not in taken}
    found = {}
    for annotation, patterns in _ANNOTATIONS.items():
        claims = [i for pattern in patterns for i, name in names.items() if re.fullmatch(pattern, name)]
        if claims:
            found[annotation] = claims[0]
    return found


def _only_signal(
    roles: dict[str, int], unknown: list[int], names: list[str], *, is_bare: bool
) -> dict[int, str]:
    """The one column of values. In a bare sweep it may have any heading."""
    signals = [i for i in unknown if re.fullmatch(_ANY_SIGNAL, names[i])]
    columns = [roles["probability"]] if "probability" in roles else signals or unknown
    if not is_bare:
        columns = signals
    return {columns[0]: "1"} if len(columns) == 1 else {}


def _unknown(headings: list[str], taken: Collection[int | None]) -> list[int]:
    unused = [i for i, heading in enumerate(headings) if i not in taken]
    # A data frame's index is saved as a first column without a heading.
    return [
        i
        for i in unused
        if not re.fullmatch(_HARMLESS, squash(headings[i])) and (i or headings[i].strip("#"))
    ]


def _check_present(needed: list[str], roles: dict[str, int], unknown: list[str]) -> None:
    missing = [role for role in needed if role not in roles]
    if not missing:
        return
    lacks = ", and ".join(NO_TIME if role == "time" else f"no column {role}" for role in missing)
    sentences = [f"The header has {lacks}."]
    if strange := ", ".join(repr(heading[:40]) for heading in unknown[:5] if heading):
        sentences.append(f"Not understood: {strange}.")
    if {"prep", "basis"} <= set(missing):
        sentences.append(_HOW_TO_NAME)
    raise ValueError(" ".join(sentences))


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
