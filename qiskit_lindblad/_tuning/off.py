"""How a constant tells the ablation to switch its rule off."""

from typing import NamedTuple


class Off(NamedTuple):
    """In `Annotated[float, Off(0)]`, the value at which the constant's rule does nothing."""

    value: float
