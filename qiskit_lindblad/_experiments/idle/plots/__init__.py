"""The pictures of idle qubits."""
