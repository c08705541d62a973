"""Exact shots of a repeated layer of gates. A batch holds depths as its times, and the pulses between as its echoes."""
