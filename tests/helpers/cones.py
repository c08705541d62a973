"""One light cone by itself."""

import numpy as np

from qiskit_lindblad._forward.light_cone import Room, TermTable, grow_cones
from qiskit_lindblad._noise.terms import TERMS


def light_cone(model, observable, horizon, tolerance, echoed=()):
    room = Room(horizon, tolerance, 1.0, np.zeros(8, np.int64))
    tilted = np.zeros(model.width, bool)
    table = TermTable.from_model(model)
    return grow_cones(table, model[TERMS], [observable], tilted, np.array(echoed, np.int64), room)[0]
