"""The sections that all reports have."""

from __future__ import annotations

from collections import defaultdict

from ..._data.shots import ShotData
from ..._support.words import capitalised, counted, listed
from ..table import Figure, Per, Tabulated
from . import units
from .document import Section, omitted

MOST_ROWS = 16  # a longer table is summarised


def titled(subject: str, data: ShotData, lengths: str = "") -> Section:
    """The first section of every report."""
    moment = data.measured_at
    remarks = [f"Measured at {moment:%Y-%m-%d %H:%M %Z}."] if moment else []
    return Section(f"{subject}, from {data._amount}{lengths}", remarks=remarks)


def remarks_of(result: Tabulated) -> list[str]:
    quality = result.quality
    return [f"Warning: {text}" for text in quality.warnings] + [f"Note: {text}" for text in quality.notes]


def verdict(result: Tabulated, most: int) -> Section:
    quality = result.quality
    remarks = remarks_of(result)
    verdict = "ok" if quality.ok else f"NOT OK, {counted(len(quality.warnings), 'warning')}"
    return Section(
        f"Verdict: {verdict} (χ²/dof = {quality.chi2_per_dof:.2f})",
        remarks=remarks[:most] + omitted(len(remarks), most),
        tone="good" if quality.ok else "bad",
    )


def flaws(result: Tabulated, most: int) -> Section | None:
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


def listed_figures(result: Tabulated, most: int, *kinds: Per) -> list[Section]:
    """A table for each figure of these kinds that matters, and has no place of its own."""
    figures = (
        figure for figure in result._figures_per(*kinds) if not figure.is_placed and figure.matters(result)
    )
    return [section for figure in figures if (section := _listed(result, figure, most))]


def _listed(result: Tabulated, figure: Figure, most: int) -> Section | None:
    """Of too many values, the largest are shown."""
    if not (values := list(figure.values(result))):
        return None
    if len(values) > most:
        values.sort(key=lambda value: -abs(value.estimate.value))
    unit = units.choose(figure.unit, (value.estimate.value for value in values))
    is_local = figure.per in (Per.QUBIT, Per.PAIR)
    rows = [(listed(own.qubits) if is_local else own.name, unit.show(own.estimate)) for own in values[:most]]
    header = (
        {Per.QUBIT: "qubit", Per.PAIR: "qubits", Per.GATE: "gate"}.get(figure.per, ""),
        unit.after(figure.title),
    )
    return Section(figure.label or capitalised(figure.title), [header, *rows], omitted(len(values), most))
