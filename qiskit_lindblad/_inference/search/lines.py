"""Which qubits have a second line in their spectrum.

A second line is far from linear in its frequency, so no score test can find it. Each qubit's Ramsey data are divided
by what the model explains, and `fringes/lines.py` searches what is left.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._forward.model import Key, Model
from ..._noise.decay import RAMSEY_DECAY
from ..._noise.second_line import LINES, SECOND_LINE, UNEVEN_PAIR
from ..._noise.slow_noise import GAUSSIAN, SLOW_NOISE, TELEGRAPH, slow_variance
from ..._noise.terms import idle_terms
from ..._pauli.labels import Z
from ..._tuning import TUNING
from ..fringes.fitting import Fringes
from ..fringes.lines import Lines
from ..fringes.spectrum import Spectrum
from ..likelihood.extra_covariance import ExtraCovariance
from ..likelihood.posterior import Posterior
from ..rows import Rows
from .scans.mean_field import MeanField


def add_lines(model: Model, rows: Rows, qubits: Iterable[int]) -> Model | None:
    """The model with a second line on those of the `qubits` that show one; None if none does."""
    lined = {nuisance.support[0] for nuisance in model.nuisances if nuisance.block in LINES}
    qubits = sorted(set(qubits) - lined - model.driven(1 / max(rows.window, 1e-12)))
    qubits = [qubit for qubit in qubits if all(term in model.index for term in idle_terms(qubit)[:2])]
    if not qubits:
        return None
    field = MeanField.of(model, rows)
    unchanged = Spectrum(0.0, 0.0)
    fringes = {qubit: _fringes(field, qubit) for qubit in qubits}
    suspects = [q for q, own in fringes.items() if own and own.line_gain(unchanged) > TUNING.certain_gain]
    if not suspects:
        return None

    # Dephasing and slow noise have stood in for the line, so the search starts from fringes without them.
    envelopes = {
        q: [f for f in model.nuisances if f.support == (q,) and f.block in (SLOW_NOISE, RAMSEY_DECAY)]
        for q in suspects
    }
    bare = model.without([nuisance for own in envelopes.values() for nuisance in own])
    field = MeanField.of(bare.setting({idle_terms(qubit)[1]: 0.0 for qubit in suspects}), rows)
    changed = model
    for qubit in suspects:
        detuning, dephasing = idle_terms(qubit)[:2]
        start = Spectrum(0.0, 2 * model.value(dephasing), model.value(slow_variance(qubit, GAUSSIAN)))
        split = np.sqrt(max(model.value(slow_variance(qubit, TELEGRAPH)), 0))
        own = _fringes(field, qubit)
        assert own is not None
        best = min(
            own.search([start]) + (own.search([start._replace(split=split)]) if split else [])
        ).spectrum
        if best.share:
            values, frequency = line_values(best, qubit)
            values[detuning] = model.value(detuning) + frequency / 2
            values[dephasing] = best.rate / 2
            if slow_variance(qubit) in model.index:
                values[slow_variance(qubit)] = best.variance
            changed = changed.without(envelopes[qubit]).setting(values)
    return None if changed is model else changed


def line_values(spectrum: Spectrum, qubit: int) -> tuple[dict[Key, float], float]:
    """The parameters of a spectrum's further lines, and the frequency that is then the qubit's own."""
    values: dict[Key, float] = {slow_variance(qubit, TELEGRAPH): spectrum.split**2} if spectrum.split else {}
    if not spectrum.share:
        return values, spectrum.frequency
    block = UNEVEN_PAIR if spectrum.share > TUNING.nearly_even_share else SECOND_LINE
    values |= dict(zip(block.on(qubit), (spectrum.share, spectrum.offset), strict=True))
    return values, spectrum.frequency + block.origin * spectrum.offset


def needless_lines(posterior: Posterior) -> list[Key]:
    """The parameters of the second lines that only stood in for something fitted since."""
    model = posterior.optimum()
    shares, offsets = model.columns(SECOND_LINE).T
    if not len(shares):
        return []
    # Half the gain that admits a line keeps it, since a curve of free shape takes up its amplitude.
    weak = model.values[shares] < np.sqrt(TUNING.certain_gain / 2 * posterior.sandwich(shares).variances)
    return [model.keys[column] for column in (*shares[weak], *offsets[weak])]


def _fringes(field: MeanField, qubit: int) -> Lines | None:
    """The qubit's Ramsey data, with the model's coherence as their carrier."""
    rows = field.rows
    bases = rows.settings.by_qubit[qubit]
    chosen = np.flatnonzero((bases > 0) & (bases != Z) & ~rows.settings.echoed[:, qubit])
    if not len(chosen) or not rows.window:
        return None
    # A rotation by φ about Z adds φ/2 of `rotation` to the measured component.
    carriers = field.contrast[qubit] * (field.component[qubit] - 0.5j * field.rotation[qubit, 2])
    means = rows.means[:, qubit] - field.predicted[qubit] + carriers.real
    times = rows.times[chosen]
    bins = np.unique(np.rint(times / rows.window * TUNING.line_delays), return_inverse=True)[1]
    pooled = (np.bincount(bins, times) / np.bincount(bins))[bins]
    return Lines(Fringes(pooled, carriers[chosen], means[chosen], rows.precisions(qubit)[chosen]))


def doubtful_lines(model: Model, misfitting: set[int]) -> Iterator[ExtraCovariance]:
    """A second line that leaves its qubit misfitting may stand for something else, and the detuning be their mean."""
    for block in LINES:
        for qubit in sorted(misfitting):
            share, offset = map(model.value, block.on(qubit))
            if offset:
                # h_Z is half an angular frequency.
                yield ExtraCovariance(
                    [idle_terms(qubit)[0]], np.array([[(share - block.origin) * offset / 2]])
                )
