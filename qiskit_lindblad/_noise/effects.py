"""Every effect that a model can hold beside its terms.

A new effect is a module with its `Block`, and one line here.
"""

from __future__ import annotations

from .between import INTERLEAVED, PULSE_DECAY, WAITING, WAITING_SHIFT
from .block import Block
from .calibration import CALIBRATION, SIGNAL
from .coupling_noise import COUPLING_NOISE
from .crosstalk import CROSSTALK, JOINT_MISREADS
from .decay import DECAY_SHAPES
from .exchange import EXCHANGE
from .pulses import AXES, ECHO, PULSES
from .rate_drift import RATE_DRIFT
from .reset import RESET
from .second_line import LINES
from .slow_noise import SLOW_NOISE
from .standard import OFFSET, PREPARATION, READOUT

# In the order in which they act and are stored.
NUISANCE_BLOCKS: tuple[Block, ...] = (
    READOUT,
    PULSES,
    AXES,
    PREPARATION,
    SLOW_NOISE,
    OFFSET,
    ECHO,
    CROSSTALK,
    JOINT_MISREADS,
    INTERLEAVED,
    PULSE_DECAY,
    WAITING,
    WAITING_SHIFT,
    RESET,
    *LINES,
    *DECAY_SHAPES,
    CALIBRATION,
    COUPLING_NOISE,
    RATE_DRIFT,
    EXCHANGE,
    SIGNAL,
)
