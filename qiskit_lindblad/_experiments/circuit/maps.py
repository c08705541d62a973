"""The analysis of a circuit's twirled boxes.

A first fit, with a prior so wide that it only fixes the gauge, gives the error bars and the size of the rates. A second
takes that size as its prior, and allows no negative rate.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._data.shots import ShotData
from ..._data.steps import DEPTH
from ..._diagnostics.diagnosis import Diagnosis, warning, warning_unless_few
from ..._diagnostics.misfit import FALSE_ALARM_RATE
from ..._diagnostics.sentences import Topic
from ..._diagnostics.wording import Wording
from ..._noise.standard import PREPARATION
from ..._noise.terms import Kind
from ..._pauli.clifford import Clifford
from ..._pauli.labels import Pauli, Z
from ..._results.fit_record import Fit
from ..._tuning import TUNING
from .map_record import LayerMap, MapFit, occurrences, within_gates
from .rates import RateFit
from .signals import RateModel, measure_signals


def fit_maps(data: ShotData, bare: Sequence[Fit]) -> MapFit:
    """`bare` holds the fit of each layer without twirls, which says where its noise reaches beyond the gates."""
    circuit = data._origin.circuit
    assert circuit is not None
    layers = [layer.on(data.qubits) for layer in circuit.layers]
    coupled = data._origin.coupled_positions()
    model = RateModel(layers, [_jumps(*pair, coupled) for pair in zip(layers, bare, strict=True)])
    signals = measure_signals(data, model)

    widths = np.full(model.size, TUNING.widest_twirled_rate)
    # Where no gate tells them apart, flips count as those of the readout.
    widths[: model.width] = PREPARATION.spread
    first = RateFit.of(signals, np.zeros(model.size), widths)
    gates = [_gate_sums(model, index) for index in range(len(layers))]
    gate_errors = [first.errors(sums) for sums in gates]
    second = RateFit(signals, *_prior(model, first, gates, gate_errors), first.expected)
    rates, has_converged = second.non_negative()

    # A gate whose noise is unknown gets none in the map, rather than a guess.
    is_known = np.isinf(np.concatenate(gate_errors)) @ np.vstack(gates) == 0
    diagnoses = [*_check_gates(model, gate_errors), *_check_residuals(second, rates, model.width)]
    if not has_converged:
        diagnoses.append(warning(Topic.MAPS_UNFINISHED))
    dof = max(second.used.sum() - model.size + model.width, 1)
    chi2_per_dof = float(np.sum(second.residuals(rates) ** 2) / dof)

    maps = []
    totals = np.zeros((len(circuit.boxes[0].counts), model.size))
    for index, jumps in enumerate(model.jumps):
        columns = model.columns(index)
        whole = np.zeros((1, model.size))
        whole[:, columns] = is_known[columns]
        totals[:, columns] = is_known[columns] * occurrences(circuit, data.qubits, index, jumps)
        own = rates[columns] * is_known[columns]
        maps.append(LayerMap(tuple(jumps), own, gate_errors[index], float(first.errors(whole)[0])))

    wording = Wording(data.qubits, DEPTH, takes_start=False)
    return MapFit(
        tuple(maps),
        preparation=rates[: model.width],
        readout=rates[model.width : 2 * model.width],
        total_errors=first.errors(totals),
        warnings=tuple(wording.sentence(found) for found in diagnoses if found.warns),
        notes=tuple(wording.sentence(found) for found in diagnoses if not found.warns),
        affected=tuple(sorted({position for found in diagnoses for position in found.affected})),
        chi2_per_dof=chi2_per_dof,
    )


def _jumps(layer: Clifford, bare: Fit, coupled: Sequence[tuple[int, int]]) -> list[Pauli]:
    """Every string within a gate, ZZ on coupled qubits, and the terms found. A twirl makes a jump of each h_P."""
    strings = [action.string(code) for action in layer.actions for code in range(1, len(action.images))]
    strings += [((a, Z), (b, Z)) for a, b in coupled]
    found = (term for term in bare.model.terms if term not in bare.carried)
    strings += [term.left for term in found if term.kind in (Kind.HAMILTONIAN, Kind.RATE)]
    return list(dict.fromkeys(image for string in strings for image in layer.orbit(string)))


def _gate_sums(model: RateModel, layer: int) -> NDArray[np.float64]:
    """`[gate or spectator, unknown]`, the sums of the rates within each. They are the same in every gauge."""
    within = within_gates(model.jumps[layer], model.layers[layer])
    sums = np.zeros((len(within), model.size))
    sums[:, model.columns(layer)] = within
    return sums


def _prior(
    model: RateModel, first: RateFit, gates: Sequence[NDArray], gate_errors: Sequence[NDArray]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each rate is about its even share of its orbit's sum, give or take that share and a typical rate."""
    centres = first.centres.copy()
    widths = first.widths.copy()
    for index, (layer, jumps) in enumerate(zip(model.layers, model.jumps, strict=True)):
        columns = model.columns(index)
        estimates = dict(zip(jumps, first.unconstrained[columns], strict=True))
        centres[columns] = [
            max(np.mean([estimates[image] for image in layer.orbit(jump)]), 0) for jump in jumps
        ]

        sizes = gates[index].sum(axis=1)
        means = np.hypot(gates[index] @ first.unconstrained, gate_errors[index]) / sizes
        typical = min(np.median(means[sizes == sizes.max()]), TUNING.widest_twirled_rate)
        widths[columns] = np.hypot(centres[columns], typical)
    return centres, widths


def _check_gates(model: RateModel, gate_errors: Sequence[NDArray]) -> Iterator[Diagnosis]:
    unknown = {
        layer.actions[gate].positions
        for layer, errors in zip(model.layers, gate_errors, strict=True)
        for gate in np.flatnonzero(np.isinf(errors))
    }
    if unknown:
        qubits = np.concatenate([*unknown])
        yield warning_unless_few(Topic.UNMAPPED_GATES, qubits, model.width, gates=sorted(unknown))


def _check_residuals(fit: RateFit, rates: NDArray[np.float64], width: int) -> Iterator[Diagnosis]:
    """Each signal is tested by itself, at a level that allows for their number."""
    residuals = np.abs(fit.residuals(rates))
    bar = -ndtri(FALSE_ALARM_RATE / 2 / max(len(residuals), 1))
    if len(failed := np.flatnonzero(fit.used)[residuals > bar]):
        qubits = [qubit for signal in failed for qubit, _ in fit.signals.strings[signal]]
        yield warning_unless_few(Topic.MAPS_MISFIT, qubits, width, worst=float(residuals.max()))
