"""Which pictures show the result of idle qubits."""

from functools import partial

from ..._plots.chip_colours import Colouring, colouring, known
from ..._plots.page import MOST_DRAWN, Picture, Pictures, chip_pictures, on_axes, shown
from ..._results.derived.terms import z_weight
from .attributes import IdleAttributes
from .plots import sweeps
from .plots.coefficients import draw_coefficients
from .plots.kossakowski import draw_kossakowski

# What a chip is coloured by, where its qubits are too many to draw their data.
_MAPS = "t1_decay", "t2_echo", "spam_error"


def links(result: IdleAttributes) -> Colouring:
    """The expected ZZ shifts. The others are drawn as findings."""
    stray = {finding.qubits for term, finding in result._findings.items() if z_weight(term) == 2}
    sizes = {pair: abs(shift) for pair, shift in result.zz.items() if pair not in stray}
    return Colouring(known(sizes), "|ZZ shift|", "Hz")


def of(result: IdleAttributes) -> Pictures:
    maps = [colouring(result, [result], key) for key in _MAPS] if len(result.qubits) > MOST_DRAWN else []
    others = chip_pictures(result, links(result), maps)
    if not result._fit.swept:
        others.append(on_axes("The terms", partial(draw_coefficients, result)))
        others.append(on_axes("The Kossakowski matrix", partial(draw_kossakowski, result)))
    times = result.t1_decay, result.t2_echo, result.t2_star
    qubits = shown(sorted(result.qubits, key=lambda qubit: min(own[qubit] for own in times)))
    return Pictures([_sweeps_of(result, qubit) for qubit in qubits], others)


def _sweeps_of(result: IdleAttributes, qubit: int) -> Picture:
    count = len(sweeps.panels(result, result.qubits.index(qubit)))
    inches = sweeps.PANEL_SIZE[0] * max(count, 1.4), sweeps.PANEL_SIZE[1]
    caption = f"Qubit {qubit} as measured, with the fit and its residuals"
    return Picture(caption, inches, lambda figure: sweeps.draw_sweeps(result, qubit=qubit, figure=figure))
