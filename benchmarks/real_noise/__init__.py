"""Simulated processors with noise that no fitted model lists.

    arguments = real_chain(np.random.default_rng(0)).arguments(1_000_000, seed=1)
    result = learn(**arguments)
    truth = arguments["sampler"].truth()

A new kind of noise is a subclass of `Noise` that edits the `Conditions` of each chunk of shots:

    processor = real_chain(rng).with_noise(MyNoise())
"""

from .defect import defect_chain
from .environment import Conditions, Noise, Schedule
from .processors import ALL_NOISES, CHIP_NOISES, NOISES, RealProcessor, real_chain, real_chip
from .sampler import RealSampler
from .truth import Truth

__all__ = [
    "ALL_NOISES",
    "CHIP_NOISES",
    "NOISES",
    "Conditions",
    "Noise",
    "RealProcessor",
    "RealSampler",
    "Schedule",
    "Truth",
    "defect_chain",
    "real_chain",
    "real_chip",
]
