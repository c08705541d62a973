"""Designs too narrow for a search, such as T1, Ramsey and echo sweeps: the expected terms, with no start value."""
