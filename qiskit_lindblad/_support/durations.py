"""The length of a circuit's delay."""

from qiskit.circuit import ParameterExpression
from qiskit.utils import apply_prefix

from .checks import check_positive


def seconds(duration: float | ParameterExpression, unit: str, dt: float | None) -> float:
    """Convert a delay's duration; `dt` is the length of the unit "dt" in seconds, if known."""
    if unit == "expr" or (isinstance(duration, ParameterExpression) and duration.parameters):
        raise ValueError(f"A delay must have a fixed length, not {duration}.")
    length = check_positive(float(duration), "The length of a delay", allow_zero=True)
    if unit != "dt":
        return float(apply_prefix(length, unit))
    if dt is None and duration:
        raise ValueError(
            f"A delay of {duration} dt has no known length. Use a unit such as 'us', or pass dt= in seconds."
        )
    return length * (dt or 0.0)
