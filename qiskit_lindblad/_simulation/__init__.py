"""Simulated devices whose delays run a Lindbladian."""
