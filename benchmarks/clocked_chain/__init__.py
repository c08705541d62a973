"""The clocked chain: a device whose idle dynamics never stop, simulated by code that shares nothing with the fit.

    device = clocked_device(4, rng)
    layer = cz_layer(device, rng)
    result = learn_layer(ClockedBackend(device), layer, sampler=ClockedSampler(device, seed=1))
    truth = coherent_terms(device, layer)

`device.py` describes it, `schedule.py` puts a circuit on its clock, and `evolution.py` propagates one chain.
"""

from .backend import ClockedBackend
from .device import Chain, ClockedDevice, clocked_device, cz_layer
from .sampler import ClockedSampler
from .truth import coherent_terms

__all__ = [
    "Chain",
    "ClockedBackend",
    "ClockedDevice",
    "ClockedSampler",
    "clocked_device",
    "coherent_terms",
    "cz_layer",
]
