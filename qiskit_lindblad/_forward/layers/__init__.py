"""A repeated layer of gates.

Clifford gates only permute Pauli strings. In their toggling frame a layer's errors act much like the generator of idle
qubits, and the same light cones, overlaps and search serve them. What other gates do beyond the nearest Clifford gates
is one more known step of each cycle in that frame.
"""
