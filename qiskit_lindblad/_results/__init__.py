"""Results, the figures derived from them, and their reports."""
