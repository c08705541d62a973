"""One light cone by itself."""

import numpy as np

from qiskit_lindblad._forward.light_cone import MAX_STRINGS, MAX_WORK, Room, TermTable, grow_cone, too_wide
from qiskit_lindblad._noise.terms import TERMS


def light_cone(model, observable, horizon, tolerance, echoed=()):
    room = Room(horizon, tolerance, 1.0, MAX_STRINGS, MAX_WORK, np.zeros(8, np.int64))
    turned, kicked = np.empty(0, np.int64), np.array(echoed, np.int64)
    failed, cone = grow_cone(
        TermTable.from_model(model), model[TERMS], np.array(observable), turned, kicked, room
    )
    if failed:
        raise too_wide(observable)
    return cone
