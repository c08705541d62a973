"""A value with its standard error."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error. If complex, each part of `stderr` belongs to that part of `value`."""

    value: float | complex
    stderr: float | complex
