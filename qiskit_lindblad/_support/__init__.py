"""Argument checks and wording that every layer shares."""
