"""What becomes of work whose light cones outgrow their limit.

Nothing else catches a `LightConeError`. Work is either a trial, whose failure the caller makes up for, or it is
skipped, and then the verdict says so.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .._forward.light_cone import LightConeError
from .caps import Cap


@dataclass
class Trial:
    error: LightConeError | None = None


@contextmanager
def trial() -> Iterator[Trial]:
    """For a step, a start, a window or a choice of settings, where another takes its place."""
    outcome = Trial()
    try:
        yield outcome
    except LightConeError as error:
        outcome.error = error


@contextmanager
def or_skipped(cap: Cap, caps: set[Cap]) -> Iterator[None]:
    """For work that the result would be the better for. If it cannot be done, `caps` gains the `cap`."""
    with trial() as outcome:
        yield
    if outcome.error:
        caps.add(cap)
