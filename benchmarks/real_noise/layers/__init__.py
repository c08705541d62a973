"""Small gate layers with 1/f noise, drift and leakage.

device = real_layer(3, np.random.default_rng(0))
arguments = device.arguments(1_000_000, seed=1)
result = learn_layer(**arguments)
mean_error = arguments["sampler"].truth()
"""

from .devices import LAYER_NOISES, RealLayer, real_layer
from .sampler import RealLayerSampler

__all__ = ["LAYER_NOISES", "RealLayer", "RealLayerSampler", "real_layer"]
