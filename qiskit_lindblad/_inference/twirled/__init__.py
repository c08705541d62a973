"""The Pauli noise of a circuit's twirled boxes, with that of preparation and readout.

A twirled circuit only multiplies a Pauli string by fidelities, so the logarithm of every signal is linear in the rates.
`signals.py` measures the signals and gives that linear model, and `rates.py` solves it for all layers together.
"""
