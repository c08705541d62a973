"""A repeated layer of gates: its evolution, and its scans for terms.

The ideal gates are Clifford, so they only permute Pauli strings. In their toggling frame a layer's errors act much
like the generator of idle qubits, and the same light cones, overlaps and search serve them.
"""
