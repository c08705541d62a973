"""The clocked chain: a device whose idle dynamics never stop, simulated by code that shares nothing with the fit.

    device = clocked_device(4, rng)
    layer = cz_layer(device, rng)
    result = learn_layer(ClockedBackend(device), layer, sampler=ClockedSampler(device, seed=1))
    truth = coherent_terms(device, layer)

`device.py` describes it, and `schedule.py` puts a circuit on its clock. `trajectories.py` draws the shots of one chain,
and `density.py` gives its exact state.
"""

from .backend import ClockedBackend
from .device import Chain, ClockedDevice, clocked_device, cz_layer
from .sampler import ClockedSampler
from .truth import coherent_terms, final_state, infidelity, probabilities

__all__ = [
    "Chain",
    "ClockedBackend",
    "ClockedDevice",
    "ClockedSampler",
    "clocked_device",
    "coherent_terms",
    "cz_layer",
    "final_state",
    "infidelity",
    "probabilities",
]
