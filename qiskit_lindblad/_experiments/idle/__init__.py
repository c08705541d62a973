"""Idle qubits, with and without an echo."""
