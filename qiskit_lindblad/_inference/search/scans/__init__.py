"""Cheap looks at every possible term, which propose a few for the exact test."""
