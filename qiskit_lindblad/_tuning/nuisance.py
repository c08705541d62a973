"""The numbers that steer the search for nuisance parameters."""

from dataclasses import dataclass


@dataclass
class NuisanceTuning:
    # --- Nuisance parameters
    # A nuisance parameter that stands out on this share of the qubits or couplings is carried on all of them.
    widespread: float = 0.25
    # So is one whose mean standard score is significant and this large; a smaller one shifts nothing.
    typical_score: float = 0.5
    # A cap on the alternations between fitting the model and fitting its nuisance parameters and drift.
    most_alternations: int = 5
    # Two-valued noise beside Gaussian noise must gain this, which is what a parameter gains by chance once in 20.
    shape_gain: float = 4.0
    # Gauss–Newton steps for each trial envelope; they start within a factor of two.
    envelope_steps: int = 6
    # Once a device drifts, a figure's drift is carried from this evidence on, where it begins to move error bars.
    drift_evidence: float = 4.0
    # The model is refitted until a qubit's drift changes by less than this χ², which is under one per job.
    drift_converged: float = 12.0
    # The lengths of a swing's prior, as shares of the run: from one job of twelve to half a period.
    swings: tuple[float, ...] = (0.07, 0.14, 0.28)
    # A chip's nuisance parameters are first scored on so many patches, whose mean score is then good to 0.2. Above the
    # mean given here all patches are scored, and so is any qubit whose pooled residuals stand out as one in thirty
    # does.
    sampled_patches: int = 24
    sampled_score: float = 0.35
    odd_score: float = 2.0
    # Its drift is first fitted where a rough test fails at this level, a hundred times milder than certainty asks.
    restless_chance: float = 1e-3
    # A pair's misreads are tested exactly from this score in the scan, which a few pairs of a chip reach by chance.
    misread_score: float = 4.0

    # --- Decay of any shape
    # Twice the log Bayes factor from which a curve is fitted. Chance gives that to one curve in a thousand, each at
    # the price of a threefold error, which adds a few percent to the mean squared error of a Markovian qubit.
    shape_evidence: float = 9.0
    # The size of a curve's prior where the evidence has not set one: a fifth of the exponent at the 1/e time, which
    # is about what 1/f noise bends an echo by.
    typical_shape: float = 0.2
    # A population that relaxes by fewer e-foldings than this shows no shape.
    least_relaxation: float = 0.2
    # The χ² that splitting a line, or a second line, must explain. Noise does so, at any of a few hundred
    # frequencies, about once in a thousand sweeps.
    split_gain: float = 14.0
    line_gain: float = 22.0

    # --- Priors of the decay shapes
    # The best prior pulls a curve towards zero by a good part of its error bar, and on every qubit the same way. A fit
    # takes one that is this much wider, which leaves a quarter of that bias.
    shape_prior_widening: float = 2.0
    # The chance, for each kind of curve, of reporting one on a Markovian device is below this.
    shape_risk: float = 0.05
    # A curve has several coefficients, so fewer delays could not tell it from any other fault.
    shape_least_delays: int = 4
    # Smooth drift with a smaller relative variance between successive jobs moves T1 by less than its error bar.
    least_rate_variance: float = 0.01
    # Over a run's dozen jobs, independent rates show a correlation of 0 ± 0.3 between successive ones.
    least_smooth_correlation: float = 1 / 3
    # Of the Ramsey exponent of 1/f noise, an echo of length t leaves the share ln 2 / ln(1 s / t).
    unrefocused_share: float = 0.08

    # --- Drift
    # The chance of reporting drift on a steady device.
    drift_risk: float = 0.01
    # About so many figures may drift on each qubit.
    drifting_figures: int = 5
    # Directions kept of each prior; a curve through 16 jobs has no more.
    drift_rank: int = 20
    # The longest step of a deviation, per window, that the linearisation can vouch for. A fast rate may move by half.
    drift_reach: float = 0.7
    # With fewer delays in a job, drift between jobs cannot be told from a dependence on the delay.
    drift_least_delays: int = 3
    # Rows without job numbers are cut into stand-ins of at least this many rows of each delay.
    drift_least_rows: int = 25
    # Rows in a random order pass for sorted ones this rarely in each test.
    sorted_level: float = 1e-5

    # --- Lines of a spectrum
    # Delays are pooled into so many, which resolves lines some fifty periods apart.
    line_delays: int = 400
    # A transmon's neighbour is thermally excited in 1 to 3% of the shots, which gives a line of that share.
    usual_line_share: float = 0.02
    # The chance of such a line on a qubit that shows no other unlisted noise. Chance alone then seldom widens a figure.
    line_prior: float = 0.02
    # Charge parity gives two lines of about equal strength, and their centre is the qubit's frequency.
    nearly_even_share: float = 0.35
    # An envelope is pooled into so many delays, which resolves five beats, and so many shares of refocusing.
    envelope_delays: int = 200
    envelope_exposures: int = 5
