"""`small_layer` with noise that its fitted model does not list. A layer with its pulses lasts 100 ns.

| Noise   | Size                                                                                              |
|---------|---------------------------------------------------------------------------------------------------|
| 1/f     | seven Ornstein–Uhlenbeck processes per qubit, from 1 Hz to 1 MHz, each of 1 to 2 kHz rms          |
| drift   | rms swings over the run: detunings 300 Hz; each gate's h_ZZ 10%, at least 0.2 mrad; all rates 10% |
| leakage | 5e-4 per two-qubit gate; level 2 reads as 1, stops its gate, and returns to 1 at 2e-3 per layer   |
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lindblad import Lindbladian

from ...layers import NoisyLayer, small_layer
from ...models import z_label
from ...processors import Swings
from ..processors import CORNER_RATES, ONE_OVER_F_RMS
from .sampler import LAYER_DURATION, RealLayerSampler

LAYER_NOISES = frozenset({"1/f", "drift", "leakage"})
_SLICES = 40  # of a run, over each of which drift is held still


@dataclass(frozen=True)
class RealLayer:
    """A device. The truth differs from run to run, so it comes from the sampler's `truth()`.

    Attributes:
        clean: The same layer without the further noise.
        noises: The names of those that are switched on.
        one_over_f_rms: `[qubit, process]` in Hz.
        drifting_errors: The layer's error in each slice of a run with drift.
    """

    clean: NoisyLayer
    noises: frozenset[str]
    one_over_f_rms: NDArray[np.float64]
    drifting_errors: tuple[Lindbladian, ...]

    def arguments(self, shots: int, seed: int) -> dict[str, Any]:
        """The keywords of `learn_layer` for one run."""
        sampler = self.sampler(shots, seed)
        return {"backend": None, "layer": self.clean.layer, "sampler": sampler, "shots": shots, "seed": seed}

    def sampler(self, shots: int, seed: int | None = None) -> RealLayerSampler:
        """A fresh device, whose drift has zero mean over its first `shots` shots."""
        options = dict(self.clean.options)
        if "1/f" in self.noises:
            options["frequency_noise"] = CORNER_RATES, self.one_over_f_rms
        if "leakage" in self.noises:
            options |= {"leakage": 5e-4, "seepage": 2e-3}
        errors = self.drifting_errors if "drift" in self.noises else (self.clean.error,)
        slice_shots = -(-shots // len(errors))
        return RealLayerSampler(errors, self.clean.layer, slice_shots=slice_shots, seed=seed, **options)


def real_layer(width: int, rng: np.random.Generator, noises: Collection[str] = LAYER_NOISES) -> RealLayer:
    """A layer on 2 to 4 qubits. One seed draws the same layer and sizes, whichever `noises` are switched on."""
    if isinstance(noises, str) or not set(noises) <= LAYER_NOISES:
        raise ValueError(f"noises must be a set of names from {sorted(LAYER_NOISES)}, not {noises!r}.")
    clean = small_layer(width, rng)
    rms = rng.uniform(*ONE_OVER_F_RMS["1/f"], (width, len(CORNER_RATES)))
    return RealLayer(clean, frozenset(noises), rms, _drifting_errors(clean, rng))


def _drifting_errors(clean: NoisyLayer, rng: np.random.Generator) -> tuple[Lindbladian, ...]:
    layer = clean.layer
    width = layer.num_qubits
    mean_terms = clean.error.hamiltonian
    # h_Z = π × detuning × duration
    term_rms = {z_label(width, qubit): np.pi * 300 * LAYER_DURATION for qubit in range(width)}
    for instruction in layer.data:
        if len(instruction.qubits) == 2:
            label = z_label(width, *(layer.find_bit(qubit).index for qubit in instruction.qubits))
            term_rms[label] = max(0.1 * abs(mean_terms[label]), 0.2e-3)
    term_swings = Swings.draw(1.0, len(term_rms), rng)
    rate_swing = Swings.draw(0.1, 1, rng)

    errors = []
    for share in (np.arange(_SLICES) + 0.5) / _SLICES:
        terms = dict(mean_terms)
        for (label, rms), swing in zip(term_rms.items(), term_swings(share), strict=True):
            terms[label] += rms * swing
        factor = 1 + rate_swing(share)[0]
        errors.append(
            Lindbladian(terms, {pair: factor * rate for pair, rate in clean.error.dissipator.items()})
        )
    return tuple(errors)
