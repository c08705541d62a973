"""Means over randomly drawn settings, with errors taken across settings."""

import numpy as np
from numpy.typing import NDArray


def mean_across_settings(
    values: NDArray[np.float64], shots: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shot-weighted mean of `values[..., setting]`, and its standard error.

    Shots of one setting share its random draw, so only settings count as independent.
    """
    count, total = len(shots), shots.sum()
    shares = shots / total
    mean = values @ shares
    if count < 2:
        return mean, np.full_like(mean, np.inf)
    # Dividing by 1 − share makes up for each setting's pull on the mean.
    variance = (values - mean[..., None]) ** 2 @ (shares**2 / (1 - shares))
    # Settings that agree exactly still cannot resolve less than one shot.
    return mean, np.sqrt(variance + 1.0 / float(total) ** 2)
