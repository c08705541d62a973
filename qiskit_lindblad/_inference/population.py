"""Pauli error rates by population recovery (Flammia and O'Donnell).

Prepare random signs along random axes A, measure along A and record the flips R. Then

    χ_BB = E Π_j (−½)^(R_j ⊕ [B_j anticommutes with A_j]),

and stopping the product at qubit j gives the total rate of all Paulis that begin like B.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.shot_arrays import bits_at
from .._kernels import compiled
from .._pauli.labels import Pauli, X, Y, Z
from .._tuning import TUNING


def recover_rates(
    settings: Settings,
    offsets: NDArray[np.int64],
    packed: NDArray[np.uint8],
    *,
    flip_probability: NDArray[np.float64],
    threshold: float = 0.0,
    significance: float = 3.0,
    max_candidates: int = 256,
) -> dict[Pauli, tuple[float, float]]:
    """Find the Pauli errors of uniformly random matched settings, by branch and prune.

    Returns (rate, stderr), largest first, for each Pauli but the identity whose rate exceeds both
    `threshold` and `significance` standard errors. At most `max_candidates` prefixes are followed.
    Settings of several times give the rates averaged over their shots.
    """
    if len(settings) < 2:
        return {}
    flips = _Flips(settings, offsets, packed, flip_probability)
    prefixes: list[Pauli] = [()]
    identity = np.ones(len(packed))
    for position in range(settings.width):
        extended = identity * flips.factors(position)
        identity = extended[0]
        values, controls = flips.products(prefixes, extended)
        # Each letter takes one of the two factors, according to the setting's axis.
        crossed = np.array([settings.axes[:, position] != code for code in (X, Y, Z)])[:, None]
        values = np.concatenate([values[0], *np.where(crossed, values[1], values[0])])
        controls = np.concatenate([controls, *np.where(crossed, -0.5 * controls, controls)])
        prefixes += [(*prefix, (position, code)) for code in (X, Y, Z) for prefix in prefixes]
        rates, errors = _mean(flips.without_identity(values, controls), flips.shots)
        alive = 1 + np.flatnonzero(
            (rates > TUNING.prefix_leniency * np.maximum(threshold, significance * errors))[1:]
        )
        kept = [0, *alive[np.argsort(-(rates / errors)[alive], kind="stable")[:max_candidates]]]
        prefixes = [prefixes[i] for i in kept]
        rates = rates[kept]
        errors = errors[kept]
    return {
        prefixes[i]: (float(rates[i]), float(errors[i]))
        for i in np.argsort(-rates, kind="stable")
        if prefixes[i] and rates[i] > max(threshold, significance * errors[i])
    }


def rate_samples(
    paulis: Sequence[Pauli],
    settings: Settings,
    offsets: NDArray[np.int64],
    packed: NDArray[np.uint8],
    *,
    flip_probability: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Each setting's unbiased estimate of the rate of each Pauli but the identity, as `[pauli, setting]`."""
    flips = _Flips(settings, offsets, packed, flip_probability)
    identity = np.ones(len(packed))
    for position in range(settings.width):
        identity *= flips.factors(position)[0]
    values, controls = flips.products([(), *paulis], identity[None])
    return flips.without_identity(values[0], controls)[1:]


class _Flips:
    """Which qubits came out opposite to their preparation, shot by shot."""

    def __init__(
        self,
        settings: Settings,
        offsets: NDArray[np.int64],
        packed: NDArray[np.uint8],
        flip_probability: NDArray[np.float64],
    ) -> None:
        self._axes = np.ascontiguousarray(settings.axes)
        self._offsets = np.asarray(offsets, dtype=np.int64)
        self.shots = np.diff(self._offsets)
        self._nodes = np.unique(settings.delays, return_inverse=True)[1]
        prepared = np.packbits(settings.signs, axis=1, bitorder="little")
        self._bytes = np.ascontiguousarray((packed ^ np.repeat(prepared, self.shots, axis=0)).T)
        # (u, v) averages to (1, −½) over the flips of the SPAM errors. A qubit that reads at random
        # cannot be corrected; it is left as it is, and shows as an error of its own.
        p = np.broadcast_to(flip_probability, (settings.width,))
        shift = np.divide(1.5 * p, 1 - 2 * p, out=np.zeros(len(p)), where=p < 0.5)
        self._factors = np.stack([1 + shift, -0.5 - shift], axis=1)

    def factors(self, position: int) -> NDArray[np.float64]:
        """Each shot's factor for a letter that commutes with the axis, then for one that does not."""
        flipped = bits_at(self._bytes.T, position)
        return self._factors[position][np.stack([flipped, 1 - flipped])]

    def products(
        self, paulis: Sequence[Pauli], identity: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Per setting, each Pauli's product `[k, pauli, setting]` and its value without any error.

        `identity[k, shot]` is the identity's product, from which a Pauli's differs on its support only.
        """
        starts = np.cumsum([0, *map(len, paulis)])
        letters = np.array([letter for pauli in paulis for letter in pauli], dtype=np.int64).reshape(-1, 2)
        ratios = self._factors[:, ::-1] / self._factors
        return _products(starts, letters, self._axes, self._offsets, self._bytes, ratios, identity)

    def without_identity(self, values: NDArray[np.float64], controls: NDArray[np.float64]) -> NDArray:
        """Lower the noise of `values[pauli, setting]`, whose first row is the identity's, in place."""
        # Shots without any error add a large term of mean zero to every other Pauli. Subtract it,
        # scaled by the identity's rate in the other settings of that time so that no bias enters.
        sums = values[0] * self.shots
        other_shots = np.bincount(self._nodes, self.shots)[self._nodes] - self.shots
        other_sums = np.bincount(self._nodes, sums)[self._nodes] - sums
        values[1:] -= controls[1:] * other_sums / np.maximum(other_shots, 1)
        return values


def _mean(values: NDArray[np.float64], shots: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """The shot-weighted mean of `values[pauli, setting]`, and its error across settings."""
    total = float(shots.sum())
    shares = shots / total
    mean = values @ shares
    # Dividing by 1 − share makes up for each setting's pull on the mean.
    variance = (values - mean[:, None]) ** 2 @ (shares**2 / (1 - shares))
    # Settings that agree exactly still cannot resolve less than one shot.
    return mean, np.sqrt(variance + total**-2)


@compiled(fastmath=True)
def _products(
    starts: NDArray,
    letters: NDArray,
    axes: NDArray,
    offsets: NDArray,
    flips: NDArray,
    ratios: NDArray,
    identity: NDArray,
) -> tuple[NDArray, NDArray]:
    values = np.empty((len(identity), len(starts) - 1, len(axes)))
    controls = np.ones((len(starts) - 1, len(axes)))
    product = np.empty(np.diff(offsets).max())
    for setting in range(len(axes)):
        first = offsets[setting]
        count = offsets[setting + 1] - offsets[setting]
        for pauli in range(len(starts) - 1):
            product[:count] = 1.0
            for letter in range(starts[pauli], starts[pauli + 1]):
                position = letters[letter, 0]
                if letters[letter, 1] != axes[setting, position]:
                    controls[pauli, setting] *= -0.5
                    row = flips[position // 8, first : first + count]
                    mask = 1 << position % 8
                    still = ratios[position, 0]
                    flipped = ratios[position, 1]
                    for shot in range(count):
                        product[shot] *= flipped if row[shot] & mask else still
            for k in range(len(identity)):
                weights = identity[k, first : first + count]
                total = 0.0
                for shot in range(count):
                    total += product[shot] * weights[shot]
                values[k, pauli, setting] = total / count
    return values, controls
