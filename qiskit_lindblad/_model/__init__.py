"""`Lindbladian`, and its terms as real coefficients."""
