"""Pauli strings: labels, and one packed encoding with its algebra."""
