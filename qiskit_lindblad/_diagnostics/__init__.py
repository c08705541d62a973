"""Misfit, identifiability and detection limits, as data; and the one place that words them."""
