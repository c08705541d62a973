"""Analyses of shot data, and their results."""
