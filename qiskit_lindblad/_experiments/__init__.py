"""Circuits, jobs and checkpoints."""
