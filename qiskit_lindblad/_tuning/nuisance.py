"""The numbers that steer the search for nuisance parameters."""

from dataclasses import dataclass


@dataclass
class NuisanceTuning:
    # --- Alternatives
    # Twice the log Bayes factor from which an alternative is fitted: the usual bar for strong evidence. A weaker one
    # seldom fails a test of the fit, and chance gives it to about one flawless device in a hundred.
    strong_evidence: float = 6.0
    # An effect that is not the rule is scattered over one device in ten, and there over one qubit or pair in ten.
    scattered_share: float = 0.1
    # Two qubits that share a neighbour shift each other by this share of the shift between neighbours.
    distant_shift: float = 0.1
    # The variance that slow noise adds to the estimate from one batch or job, as a share of that from its shots.
    # That is for a rate; for a detuning, whose 1/f noise has much power below 100 Hz; and for a ZZ shift.
    common_noise: tuple[float, float, float] = (0.7, 1.4, 0.25)
    # The best prior pulls a curve towards zero by a good part of its error bar, and on every qubit the same way. A fit
    # takes one that is this much wider, which leaves a quarter of that bias.
    shape_prior_widening: float = 2.0

    # --- Nuisance parameters
    # The model is refitted until a qubit's drift changes by less than this χ², which is under one per job.
    drift_converged: float = 12.0
    # The lengths of a swing's prior, as shares of the run: from one job of twelve to half a period.
    swings: tuple[float, ...] = (0.07, 0.14, 0.28)
    # A chip's drift is first fitted where a rough test fails at this level, a hundred times milder than certainty asks.
    restless_chance: float = 1e-3
    # A pair's misreads are tested exactly from this score in the scan, which a few pairs of a chip reach by chance.
    misread_score: float = 4.0

    # The χ² that splitting a line must explain. Noise does so, at any of a few hundred frequencies, about once in a
    # thousand sweeps.
    split_gain: float = 14.0

    # --- Drift
    # The longest step of a deviation, per window, that the linearisation can vouch for. A fast rate may move by half.
    drift_reach: float = 0.7
    # With fewer delays in a job, drift between jobs cannot be told from a dependence on the delay.
    drift_least_delays: int = 3
    # Rows without job numbers are cut into stand-ins of at least this many rows of each delay.
    drift_least_rows: int = 25
    # Rows in a random order pass for sorted ones this rarely in each test.
    sorted_level: float = 1e-5

    # --- Lines of a spectrum
    # Delays are pooled into so many, which resolves lines and beats some fifty periods apart.
    line_delays: int = 400
    # Charge parity gives two lines of about equal strength, and their centre is the qubit's frequency.
    nearly_even_share: float = 0.35
    # An envelope is pooled into so many shares of refocusing.
    envelope_exposures: int = 5
