"""A whole device: idle qubits and every instruction in one run, and one model of them that predicts circuits.

`layers.py` decides what to measure. `sharing.py` hands the idle fit to those of the layers, and `assembly.py` takes
from each layer what its instructions add to the idle dynamics.
"""
