"""What a circuit gives on a device whose noise is known.

`timeline.py` puts the circuit on the device's clock. `local.py` takes from the model what the circuit meets, and
`operations.py` writes that into it. Aer runs the result in `states.py`, and pauli-prop in `paulis.py`. `predicting.py`
chooses between them, and makes the error bars.
"""
