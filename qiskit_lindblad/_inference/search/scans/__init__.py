"""Cheap looks at every possible term, which propose a few for the exact test.

A scan takes the residuals of a fit and correlates them with a rough form of each term's effect. It may be off by tens
of percent, since it decides nothing.
"""
