"""What a printed result says, section by section."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Protocol

from ..._data.shots import ShotData
from ..._support.words import counted, listed
from ..attributes import FitAttributes, Quality, ResultAttributes
from ..derived.figures import detuning_term, is_driven
from ..derived.terms import RESOLVED
from ..error_bars import Estimate, significance
from . import units
from .document import Section, omitted

_ROWS = 16  # a longer table is summarised
_WORST = 3
_UNEVEN = 1.5  # the worst detection limit over the typical one, from which both are shown
_FAR_BETTER = 2.0  # the ratio of two error bars, from which the same value is worth showing twice
_ABSENT = "not seen"
_LIMIT_WORDS = {
    "zz": ("ZZ shift", "Hz"),
    "zzz": ("ZZZ term", "Hz"),
    "detuning": ("detuning", "Hz"),
    "correlated_dephasing": ("correlated dephasing", "1/s"),
}


class _Judged(Protocol):
    @property
    def quality(self) -> Quality: ...


def sections(result: ResultAttributes, *, full: bool) -> list[Section]:
    """The verdict and the unexpected terms come first. Unless `full`, long tables are summarised."""
    most = 10**9 if full else _ROWS
    parts = [
        _title(result),
        verdict(result, most),
        _unexpected(result, most),
        *_qubits(result, most),
        _zz(result, most),
        _slow_noise(result, most),
        flaws(result, most),
        _jumps(result, most),
        _limits(result),
    ]
    lists: list[Sized] = [
        result.t1,
        result.zz,
        result.jump_operators,
        result.unexpected,
        result.flaws,
        _remarks(result),
    ]
    if max(map(len, lists)) > most:
        parts.append(Section("For every row: print(result.summary(full=True)), or result.to_dataframe()."))
    return [part for part in parts if part]


def _title(result: ResultAttributes) -> Section:
    data = result.data
    owner = f" on {data.backend}" if data.backend else ""
    window = units.show_number(result.window, "s", 3)
    return titled(
        f"Lindbladian of {counted(data.num_qubits, 'qubit')}{owner}", data, f" with delays up to {window}"
    )


def titled(subject: str, data: ShotData, lengths: str = "") -> Section:
    """The first section of every report."""
    moment = data.measured_at
    remarks = [f"Measured at {moment:%Y-%m-%d %H:%M %Z}."] if moment else []
    return Section(f"{subject}, from {data._amount}{lengths}", remarks=remarks)


def _remarks(result: _Judged) -> list[str]:
    quality = result.quality
    return [f"Warning: {text}" for text in quality.warnings] + [f"Note: {text}" for text in quality.notes]


def verdict(result: _Judged, most: int) -> Section:
    quality = result.quality
    remarks = _remarks(result)
    verdict = "ok" if quality.ok else f"NOT OK, {counted(len(quality.warnings), 'warning')}"
    return Section(
        f"Verdict: {verdict} (χ²/dof = {quality.chi2_per_dof:.2f})",
        remarks=remarks[:most] + omitted(len(remarks), most),
        tone="good" if quality.ok else "bad",
    )


def _unexpected(result: ResultAttributes, most: int) -> Section:
    findings = list(result.unexpected)
    remarks = omitted(len(result.unexpected), most)
    if len(findings) > most:
        findings = sorted(findings, key=lambda finding: -significance(finding.size))[:most]
    if any(f.unit == "Hz" and not f.description.startswith("ZZ shift") for f in findings):
        remarks.append("A Hamiltonian term other than a ZZ shift is given as h/2π.")
    if result.data._origin.coupled_pairs() is None and result.zz and result.data.num_qubits > 2:
        remarks.append("No coupling map says which ZZ shifts to expect, so only weak outliers count here.")
    rows = [(f.name, units.show(f.size, f.unit), f.description) for f in findings]
    table = [("term", "size", "what it is"), *rows] if rows else []
    return Section(f"Unexpected terms: {len(result.unexpected) or 'none'}", table, remarks)


def _qubits(result: ResultAttributes, most: int) -> list[Section]:
    """The measured times lead. Those of the Lindbladian follow where they say something else."""
    figures = _columns(result)
    unit = {name: units.choose(si, _values(column)) for name, (column, si) in figures.items()}
    header = [f"{name} ({unit[name].name})" for name in figures]
    driven = [qubit for qubit in result.data.qubits if is_driven(result._found, qubit)]

    def row(qubit: int) -> list[str]:
        cells = {name: unit[name].show(column[qubit]) for name, (column, _) in figures.items()}
        terms = result._terms
        if all(math.isinf(times[qubit].value) for times in (result.t1_decay, result.t1)):
            cells["T1"] = _lower_bound(terms.combine(terms.relaxation(qubit)), unit["T1"])
        if all(math.isinf(times[qubit].value) for times in (result.t2_echo, result.t2_star, result.t2)):
            cells["T2 echo"] = _lower_bound(terms.combine(terms.decoherence(qubit)), unit["T2 echo"])
        if detuning_term(qubit) not in terms.index:
            cells["detuning"] = _ABSENT if result.detection_limits else "not fitted"
        return [f"{qubit}{'*' if qubit in driven else ''}", *cells.values()]

    shown = list(result.data.qubits)
    heading = "Qubits"
    overview = []
    if len(shown) > most:
        ranges = [_range(column.values(), unit[name]) for name, (column, _) in figures.items()]
        table = [("", *header), *zip(("lowest", "median", "highest"), *ranges, strict=True)]
        overview = [Section(f"Qubits: {len(shown)}", table)]
        shown = _worst(result)
        heading = "Qubits with the shortest T1 or T2, or the worst readout"
    remarks = []
    if set(driven) & set(shown):
        remarks.append("* X or Y terms drive this qubit: T1 and T2 only measure the noise that acts on it.")
    if "SPAM error" in figures and _values(result.spam_error):
        which = "" if len(result._unsplit) == result.data.num_qubits else " on some qubits"
        remarks.append(
            f"SPAM error is preparation plus readout error. The data do not tell the two apart{which}."
        )
    if significance(result.time_offset) > RESOLVED:
        remarks.append(f"The gates add {units.show(result.time_offset, 's')} to every delay.")
    table_of_rows = Section(heading, [["qubit", *header], *map(row, shown)], remarks)
    return [*overview, table_of_rows, *_own_times(result, shown)]


def _columns(result: ResultAttributes) -> dict[str, tuple[Mapping[int, Estimate[float]], str]]:
    """The figures of the table of qubits, with their SI units."""
    figures = {"T1": (result.t1_decay, "s"), "T2 echo": (result.t2_echo, "s")}
    if result.slow_noise or any(_adds_to(result.t2_star[q], result.t2_echo[q]) for q in result.data.qubits):
        figures["T2*"] = result.t2_star, "s"
    figures["detuning"] = result.detuning, "Hz"
    if result._unsplit:
        return figures | {"SPAM error": (result.spam_error, "")}
    figures["readout error"] = result.readout_error, ""
    if any(error.value or error.stderr for error in result.preparation_error.values()):
        figures["preparation error"] = result.preparation_error, ""
    return figures


def _adds_to(star: Estimate[float], echo: Estimate[float]) -> bool:
    """Whether T2* is known, and either differs from the echo time or is known far better."""
    if math.isinf(star.stderr):
        return False
    return echo.stderr > _FAR_BETTER * star.stderr or abs(star.value - echo.value) > star.stderr / 2


def _own_times(result: ResultAttributes, qubits: Iterable[int]) -> Iterator[Section]:
    """The Lindbladian's T1 and T2 of those `qubits` on which one of them is not the measured time."""

    def differs(qubit: int) -> bool:
        coherence = result.t2_echo if result.t2_echo[qubit].stderr < math.inf else result.t2_star
        pairs = (result.t1[qubit], result.t1_decay[qubit]), (result.t2[qubit], coherence[qubit])
        return any(abs(own.value - measured.value) > own.stderr for own, measured in pairs)

    if chosen := list(filter(differs, qubits)):
        unit = units.choose("s", [*_values(result.t1), *_values(result.t2)])
        rows = [(str(qubit), unit.show(result.t1[qubit]), unit.show(result.t2[qubit])) for qubit in chosen]
        yield Section(
            "The Lindbladian's own times, where the decay is not exponential",
            [("qubit", f"t1 ({unit.name})", f"t2 ({unit.name})"), *rows],
            [
                "They follow from the first slope of each decay. The times above are where it has fallen to 1/e."
            ],
        )


def _worst(result: ResultAttributes) -> list[int]:
    coherence = {qubit: min(echo, result.t2_star[qubit]) for qubit, echo in result.t2_echo.items()}
    worst: set[int] = set()
    for column, sign in ((result.t1_decay, 1), (coherence, 1), (result.spam_error, -1)):
        worst.update(q for _, q in sorted((sign * e.value, q) for q, e in column.items())[:_WORST])
    return sorted(worst)


def _lower_bound(rate: Estimate[float], unit: units.Unit) -> str:
    """A time whose rate is not resolved, from two standard errors above that rate."""
    fastest = max(rate.value, 0) + 2 * rate.stderr
    if math.isinf(fastest):
        return "undetermined"
    return f"> {units.rounded(1 / fastest / unit.size, 2)}" if fastest else _ABSENT


def _zz(result: ResultAttributes, most: int) -> Section | None:
    shifts = result.zz
    if not shifts:
        return None
    unit = units.choose("Hz", _values(shifts))
    pairs = list(shifts)
    remarks = []
    if len(pairs) > most:
        pairs = sorted(pairs, key=lambda pair: -abs(shifts[pair].value))[: 2 * _WORST]
        low, median, _ = _range(shifts.values(), unit)
        remarks = [
            f"These are the largest. The lowest is {low} {unit.name}, and the median {median} {unit.name}."
        ]
    rows = [(listed(pair), unit.show(shifts[pair])) for pair in pairs]
    return Section(f"ZZ shifts: {len(shifts)}", [("qubits", f"shift ({unit.name})"), *rows], remarks)


def _slow_noise(result: ResultAttributes, most: int) -> Section | None:
    noise = result.slow_noise
    if not noise:
        return None
    unit = units.choose("Hz", (entry.frequency.value or entry.frequency.stderr for entry in noise.values()))
    qubits = list(noise)
    if len(qubits) > most:
        qubits = sorted(qubits, key=lambda qubit: -noise[qubit].frequency.value)[: 2 * _WORST]
    words = {"gaussian": "Gaussian, of width ν", "telegraph": "+ν or −ν"}
    rows = []
    for qubit in qubits:
        rows.append((str(qubit), unit.show(noise[qubit].frequency), words[noise[qubit].shape]))
        if broad := noise[qubit].gaussian:
            rows.append((str(qubit), unit.show(broad), words["gaussian"]))
    return Section(
        "Slow frequency noise (part of T2*, but not of the Lindbladian)",
        [("qubit", f"ν ({unit.name})", "from shot to shot"), *rows],
        omitted(len(noise), len(qubits)),
    )


def flaws(result: FitAttributes, most: int) -> Section | None:
    groups = defaultdict(list)
    for flaw in result.flaws:
        groups[flaw.description].append(flaw)
    rows = []
    for words, group in groups.items():
        if len(result.flaws) > most and len(group) > 2:
            words += f": the largest of {len(group)}"
            group = [max(group, key=lambda flaw: abs(flaw.size.value))]
        rows += [(flaw.name, units.show(flaw.size, flaw.unit), words) for flaw in group]
    heading = f"Control errors, drift and other fitted effects: {len(result.flaws)}"
    return Section(heading, [("parameter", "size", "what it is"), *rows]) if rows else None


def _jumps(result: ResultAttributes, most: int) -> Section | None:
    jumps = result.jump_operators
    if not jumps:
        return None
    unit = units.choose("1/s", (jump.rate.value for jump in jumps))
    groups = defaultdict(list)
    for jump in jumps:
        groups[jump.description].append(jump)
    rows = []
    # Rare kinds first: they are the interesting ones.
    for words, group in sorted(groups.items(), key=lambda item: len(item[1])):
        if len(jumps) > most and len(group) > _WORST:
            low, _, high = _range([jump.rate for jump in group], unit)
            rows.append((f"({len(group)} jumps)", f"{low} to {high}", words))
        else:
            rows += [(j.formula, unit.show(j.rate), words) for j in sorted(group, key=lambda j: j.qubits)]
    header = ("operator", f"rate ({unit.name})", "what it does")
    return Section(f"Jump operators: {len(jumps)}", [header, *rows[:most]], omitted(len(rows), most))


def _limits(result: ResultAttributes) -> Section:
    limits = result.detection_limits
    phrases = [
        f"{words} above {_limit(result, key, si)}"
        for key, (words, si) in _LIMIT_WORDS.items()
        if math.isfinite(limits.get(key, math.inf))
    ]
    if not phrases:
        # On one or two qubits, every term that has a limit may have been found.
        strings = {"Z"} if result.data.num_qubits == 1 else {"IZ", "ZI", "ZZ"}
        shared = len(strings) == 1 or ("IZ", "ZI") in result.dissipator_terms
        if shared and not result._fit.swept and strings <= result.hamiltonian_terms.keys():
            found = "The detuning was" if len(strings) == 1 else "The detunings, ZZ and shared dephasing were"
            return Section(
                "Detection limits", remarks=[f"{found} found. Limits are computed for no other term."]
            )
        return Section("Detection limits: no full search was run, so other terms are not ruled out")
    return Section("Detection limits", remarks=[f"No other {phrase}." for phrase in phrases])


def _limit(result: ResultAttributes, key: str, si: str) -> str:
    """One figure where the qubits are alike, and otherwise the typical one before the worst."""
    worst = result.detection_limits[key]
    typical = result.typical_detection_limits.get(key, worst)
    if worst < _UNEVEN * typical:
        return units.show_number(worst, si)
    places = result.local_detection_limits[key]
    place = min(places, key=lambda place: abs(places[place] - worst))
    kind, where = (
        ("pair", f"qubits {listed(place)}") if isinstance(place, tuple) else ("qubit", f"qubit {place}")
    )
    usual, largest = (units.show_number(limit, si) for limit in (typical, worst))
    return f"{usual} on a typical {kind}; at worst {largest}, with {where}"


def _values(column: Mapping) -> list[float]:
    return [estimate.value for estimate in column.values() if estimate.stderr < math.inf]


def _range(estimates: Iterable[Estimate[float]], unit: units.Unit) -> list[str]:
    """The lowest, the median and the highest."""
    known = [estimate for estimate in estimates if estimate.stderr < math.inf or estimate.value == math.inf]
    ranked = sorted(known or [Estimate(0.0, math.inf)], key=lambda estimate: estimate.value)
    points = ranked[0], ranked[(len(ranked) - 1) // 2], ranked[-1]
    return [unit.show(point) if math.isfinite(point.value) else _ABSENT for point in points]
