"""Which settings of idle qubits come next, from the shots so far."""
