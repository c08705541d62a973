"""The noise of a circuit's layers, as error mitigation takes it.

A twirled circuit only multiplies a Pauli string by fidelities, so the logarithm of every signal is linear in the rates.
`signals.py` measures the signals and gives that linear model, and `rates.py` solves it for all layers together.
"""
