"""The numbers that steer the fit of spectra, sweeps and averaged signals."""

import math
from dataclasses import dataclass
from typing import Annotated

from .off import Off


@dataclass
class SweepTuning:
    # --- Spectra
    # Points of a grid per radian at the longest delay.
    grid_density: float = 2.5
    # Lines that were fitted as one decay too fast, so a scan also tries these shares of the rate.
    rate_shares: tuple[float, ...] = (1.0, 0.4, 0.15)

    # --- The noise of averaged signals
    # With fewer degrees of freedom, a 95% interval would be more than three standard errors wide on each side.
    least_noise_dof: int = 3
    # The forward model is no more exact than this, so a noiseless table counts as having this noise.
    least_noise: float = 1e-4

    # --- Sweeps
    # Tomography of a qubit has 12 numbers per delay. A few random settings may lack two of them by chance.
    least_design_rank: int = 10
    # Longer sweeps are thinned for the grid, which ends at the Nyquist frequency of so many.
    most_sweep_delays: int = 500
    # Peaks are refined if they explain this share of what the best one does.
    rival_peak_share: Annotated[float, Off(0)] = 0.7
    # Fringes of negative contrast come only from swapped outcomes, so they must not tie with their mirror image.
    inverted_fringes: Annotated[float, Off(1)] = 0.8
    # Another solution within this χ² of the best cannot be ruled out, and one within the tie is its exact image.
    rival_chi2: float = 12.0
    tied_chi2: float = 0.5
    # The settings of a qubit's partners that are looked at, the best measured first.
    most_partner_settings: int = 4
    # A Ramsey sweep is detuned by several times its splitting, so a reading that is this much wider is no rival.
    widest_rival: Annotated[float, Off(math.inf)] = 3.0
    # In e-foldings over the window: far below what a sweep resolves, and far above the Jacobian's rounding.
    assumed_symmetry: float = 0.003
    # The usual rate of excitation, as a share of the rate of relaxation. Data that show more overrule it.
    usual_heating: float = 0.05
    # A fit that leaves this share of a sweep's variance unexplained may be in another minimum altogether.
    unexplained_variance: Annotated[float, Off(math.inf)] = 0.2

    # --- Trains of a layer
    # Gates on one and on two qubits rarely have a larger rate of any one kind of jump.
    usual_train_rates: tuple[float, float] = (1e-3, 3e-3)
    # A fine calibration starts from an h of about this size, which is an angle of 0.2 rad.
    usual_train_error: float = 0.1
    # Points of the scan on either side of zero, which resolve 5,000 repetitions; and the minima that are refined.
    most_train_angles: int = 20_000
    most_train_minima: int = 40
