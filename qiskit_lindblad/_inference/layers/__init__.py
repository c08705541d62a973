"""A repeated layer of gates: its evolution, and its scan for terms."""
