"""What the model of a device does for a circuit: it improves it, chooses its qubits, and gives its noise to Stim.

All three work at any width, to first order in the errors. `ideal.py` follows the circuit without errors, and
`errors.py` says which it meets. `improving.py` lists the steps of an improvement.
"""
