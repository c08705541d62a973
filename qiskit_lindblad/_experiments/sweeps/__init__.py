"""Designs too narrow for a search, such as T1, Ramsey and echo sweeps.

They are fitted by the same likelihood, with the expected terms only. Their delays are often too coarse to grow a
window from short ones, so periodograms give the start, and some symmetries of the noise are assumed.
"""
