"""A scan of two-qubit Hamiltonian terms in the interaction picture.

A term that does not commute with the rest kicks a qubit all through the delay, in a direction that
keeps precessing. Each kick is taken from the Bloch vectors at its time, and carried to the measurement
by the response of that qubit to its own initial state.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...._inference.prediction import Forward
from ...._inference.search.scans.fields import pair_proposals
from ...._inference.search.scans.mean_field import MeanField, change_by_rotation
from ...._inference.threads import threaded
from ...._noise.terms import Term
from ...._tuning import TUNING

_ROWS_AT_ONCE = 10_000


def scan_interaction_picture(field: MeanField) -> dict[Term, float]:
    rows = field.rows
    model = field.forward.model
    radians = np.median(model.speeds()[0]) * rows.even_window
    late = field.late_rows()
    if radians < 1 or not len(late := late[rows.even[late]]):
        return {}
    nodes = min(int(np.ceil(radians)), TUNING.most_nodes)
    parts = np.array_split(late, -(-len(late) // _ROWS_AT_ONCE))
    total, variance = np.zeros((2, 3 * model.width, 3 * model.width), np.float32)
    for part in parts:
        scores, bloch = _kicks(field, part, nodes)
        groups = max(TUNING.interaction_groups // len(parts), 1)
        for group in range(groups):
            left, right = (a[group::groups].reshape(-1, 3 * model.width) for a in (scores, bloch))
            directed = left.T @ right
            directed += directed.T.copy()
            total += directed
            variance += directed**2
    return pair_proposals(np.abs(total) / np.sqrt(variance + 1e-30))


def _kicks(field: MeanField, part: NDArray[np.int64], nodes: int) -> tuple[NDArray, NDArray]:
    """The score for a field, and the Bloch vector, as `[row, node, qubit, axis]`."""
    model = field.forward.model
    settings = field.rows.settings.take(part)
    pull = field.pull[:, part]
    final = field.rotation[:, 2][:, part]
    scores, bloch = np.zeros((2, nodes, model.width, 3, len(part)), np.float32)
    everywhere = np.arange(len(part))
    tolerance = TUNING.probe_coarseness * field.rows.tolerance
    forwards = [
        Forward(
            model, replace(settings, times=settings.times * (k + 0.5) / nodes), tolerance, differentiate=False
        )
        for k in range(nodes)
    ]

    def follow(qubit: int) -> None:
        measured = [np.flatnonzero(settings.by_qubit[qubit] == code) for code in (1, 2, 3)]
        for k, (before, after) in enumerate(zip(forwards, forwards[::-1], strict=True)):
            carried = np.zeros((3, len(part)), np.float32)
            bloch[k, qubit] = [response.means for response in before.vector(qubit, [everywhere] * 3)]
            for chosen, slopes in zip(measured, after.initial_state_responses(qubit, measured), strict=True):
                carried[:, chosen] = slopes
            scores[k, qubit] = pull[qubit] * change_by_rotation(bloch[k, qubit], carried)
            # A rotation about Z commutes with an idle qubit's motion, so its effect at the end is exact.
            scores[k, qubit, 2] = pull[qubit] * final[qubit]

    list(threaded(follow, range(model.width)))
    return np.moveaxis(scores, 3, 0), np.moveaxis(bloch, 3, 0)
