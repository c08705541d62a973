"""The flaws of the apparatus and the drift that a fit found, as findings."""

import math
from collections.abc import Iterator

from ..._forward.drift import Figure
from ..error_bars import Estimate, significance
from ..finding import Finding
from ..fit_record import Fit
from .terms import RESOLVED, Terms

# The name, the unit and the factor of each figure as it is quoted.
_DRIFTS = {
    Figure.DETUNING: ("detuning", "Hz", 1 / math.pi),
    Figure.RELAXATION: ("1/T1", "1/s", 1.0),
    Figure.DEPHASING: ("1/Tφ", "1/s", 1.0),
    Figure.UP: ("P(1|0)", "", 1.0),
    Figure.DOWN: ("P(0|1)", "", 1.0),
    Figure.TERM: ("h", "rad", 1.0),
    Figure.NOISE: ("rates", "", 1.0),
}


def fitted_flaws(fit: Fit, terms: Terms) -> Iterator[Finding]:
    model = fit.model
    for block, part in model.blocks.items():
        keys = model.keys[part] if block.description else ()
        for key, name in zip(keys, block.labels(keys, terms.qubits), strict=True):
            size = terms.linear([model.index[key]], [1])
            if key not in fit.carried and significance(size) > RESOLVED:
                yield Finding(
                    block.description, name, tuple(terms.qubits[i] for i in key.support), size, block.unit
                )
    for figure, (name, unit, factor) in _DRIFTS.items():
        for _, place, rms, error in sorted(entry for entry in fit.drift if entry[0] == figure.value):
            if figure is Figure.TERM:
                positions = model.terms[place].support
                label = model.terms[place].named(terms.qubits)
            else:
                positions = (place,)
                label = f"{name}[{terms.qubits[place]}]"
            qubits = tuple(terms.qubits[i] for i in positions)
            size = Estimate(rms, error) * factor
            yield Finding(f"drift of {figure.words}, rms over the run", label, qubits, size, unit)
