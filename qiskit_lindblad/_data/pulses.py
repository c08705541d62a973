"""How `sx` pulses and turns about Z make each preparation and each basis."""

import numpy as np

# Quarter turns (a, b) of sx, rz(a), sx, rz(b), by axis and sign.
PREPARE = np.array([[(1, 0), (1, 2)], [(1, 1), (1, -1)], [(2, 0), (0, 0)]])
# Quarter turns (c, d) of rz(c), sx, rz(d), sx, by basis. A qubit not measured is read in Z.
MEASURE = np.array([(0, 2), (0, 1), (-1, 1), (0, 2)])
