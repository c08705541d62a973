"""Misfit, identifiability and detection limits, and the sentences of the verdict."""
