"""The result of idle qubits as a printed report, and as plain records."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any

from ..._results.derived.figures import detuning_term, is_driven
from ..._results.derived.terms import RESOLVED
from ..._results.error_bars import Estimate, significance
from ..._results.output import records, summary, units
from ..._results.output.document import Section, omitted
from ..._results.output.summary import MOST_ROWS
from ..._results.table import Per
from ..._support.words import counted, listed
from .attributes import IdleAttributes
from .table import READOUT_FLIPS

_WORST = 3
_UNEVEN = 1.5  # the worst detection limit over the typical one, from which both are shown
_ABSENT = "not seen"
_LIMIT_WORDS = {
    "zz": ("ZZ shift", "Hz"),
    "zzz": ("ZZZ term", "Hz"),
    "detuning": ("detuning", "Hz"),
    "correlated_dephasing": ("correlated dephasing", "1/s"),
}


def sections(result: IdleAttributes, *, full: bool) -> list[Section]:
    """The verdict and the unexpected terms come first. Unless `full`, long tables are summarised."""
    most = 10**9 if full else MOST_ROWS
    parts = [
        _title(result),
        summary.verdict(result, most),
        _unexpected(result, most),
        *qubit_sections(result, most),
        *summary.listed_figures(result, most, Per.RESULT, Per.PAIR, Per.ITEM),
        summary.flaws(result, most),
        _jumps(result, most),
        _limits(result),
    ]
    lists: list[Sized] = [
        result.t1,
        result.zz,
        result.jump_operators,
        result.unexpected,
        result.flaws,
        summary.remarks_of(result),
    ]
    if max(map(len, lists)) > most:
        parts.append(Section("For every row: print(result.summary(full=True)), or result.to_dataframe()."))
    return [part for part in parts if part]


def qubit_sections(result: IdleAttributes, most: int) -> list[Section | None]:
    """The tables of what every qubit and every coupled pair has."""
    return [*_qubits(result, most), _zz(result, most), _slow_noise(result, most)]


def _title(result: IdleAttributes) -> Section:
    data = result.data
    owner = f" on {data.backend}" if data.backend else ""
    window = units.show_number(result.window, "s", 3)
    return summary.titled(
        f"Lindbladian of {counted(data.num_qubits, 'qubit')}{owner}", data, f" with delays up to {window}"
    )


def _unexpected(result: IdleAttributes, most: int) -> Section:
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


def _qubits(result: IdleAttributes, most: int) -> list[Section]:
    """The measured times lead. Those of the Lindbladian follow where they say something else."""
    columns = [own for own in result._figures_per(Per.QUBIT) if not own.is_placed and own.matters(result)]
    figures = {figure.title: (figure.by_qubit(result), figure.unit) for figure in columns}
    unit = {name: units.choose(si, _values(column)) for name, (column, si) in figures.items()}
    header = [unit[name].after(name) for name in figures]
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


def _own_times(result: IdleAttributes, qubits: Iterable[int]) -> Iterator[Section]:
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


def _worst(result: IdleAttributes) -> list[int]:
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


def _zz(result: IdleAttributes, most: int) -> Section | None:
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


def _slow_noise(result: IdleAttributes, most: int) -> Section | None:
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


def _jumps(result: IdleAttributes, most: int) -> Section | None:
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


def _limits(result: IdleAttributes) -> Section:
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
                "Detection limits",
                remarks=[f"{found} found. The search covered other terms too, but gives no limit on them."],
            )
        return Section("Detection limits: no full search was run, so other terms are not ruled out")
    return Section(
        "Detection limits", remarks=[f"The search would have found any {phrase}." for phrase in phrases]
    )


def _limit(result: IdleAttributes, key: str, si: str) -> str:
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


def record(result: IdleAttributes) -> dict[str, Any]:
    of_qubits = {figure.key: figure.by_qubit(result) for figure in result._figures_per(Per.QUBIT)}
    flips = [value.estimate for value in READOUT_FLIPS.values(result)]
    qubits = [
        {"qubit": qubit}
        | {key: by_qubit.get(qubit) for key, by_qubit in of_qubits.items()}
        | {"prob_meas1_prep0": up, "prob_meas0_prep1": down}
        for qubit, up, down in zip(result.qubits, flips[::2], flips[1::2], strict=True)
    ]
    own = {
        "window": result.window,
        "hamiltonian_terms": dict(result.hamiltonian_terms),
        "dissipator_terms": {",".join(pair): rate for pair, rate in result.dissipator_terms.items()},
        "qubit_properties": qubits,
        "zz": [{"qubits": pair, "shift": shift} for pair, shift in result.zz.items()],
        "slow_noise": [{"qubit": qubit, **vars(noise)} for qubit, noise in result.slow_noise.items()],
        "jump_operators": [
            vars(jump) | {"operator": dict(jump.operator.to_list())} for jump in result.jump_operators
        ],
        "time_offset": result.time_offset,
        "detection_limits": dict(result.detection_limits),
        "typical_detection_limits": dict(result.typical_detection_limits),
    }
    return {key: item for key, item in records.record(result, own).items() if key not in of_qubits}
