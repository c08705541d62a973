"""Gates after which nothing is left of the preparation, found without a model.

Any large error gives such shots, so a search could only invent terms. Their qubits are set aside instead.
"""

import numpy as np

from ..._forward.layers.repeated import RepeatedLayer
from ..._inference.observations import Observations
from ..._tuning import TUNING


def dead_gates(rows: Observations, cycles: RepeatedLayer) -> list[tuple[int, ...]]:
    """The positions of each gate whose qubits show their preparation at depth 0, and at no depth above 1."""
    depths, rung = np.unique(np.rint(rows.times * cycles.unit), return_inverse=True)
    repeated = np.flatnonzero(depths > 1)
    if not len(repeated) or depths[repeated[0]] > max(cycles.frames.period, 4):
        return []
    ideal = cycles.ideal(rows.settings)
    dead = []
    for action in cycles.clifford.actions:
        own = list(action.positions)
        shots = np.bincount(rung, rows.shots * (ideal[:, own] ** 2).sum(axis=1)) + 1e-9
        signal = np.bincount(rung, rows.shots * (ideal[:, own] * rows.means[:, own]).sum(axis=1)) / shots
        margin = TUNING.clear_score / np.sqrt(shots)
        was_prepared = depths[0] > 0 or signal[0] > TUNING.live_signal
        is_ever_seen = (np.abs(signal) - margin > TUNING.faint_signal)[repeated].any()
        # The two shallowest depths together must rule out a signal.
        first = repeated[:2]
        upper = np.average(signal[first], weights=shots[first]) + TUNING.clear_score / np.sqrt(
            shots[first].sum()
        )
        if was_prepared and not is_ever_seen and upper < TUNING.live_signal:
            dead.append(action.positions)
    return dead
