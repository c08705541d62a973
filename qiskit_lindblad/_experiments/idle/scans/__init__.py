"""The scans that only idle qubits have: whole registers, three-qubit couplings and heavier terms."""
