"""Circuits, processors, jobs and checkpoints."""
