"""One `Strategy` for each kind of data: idle qubits, sweeps and a repeated layer."""
