"""The numbers that steer the optimiser, its windows and its forward model."""

import math
from dataclasses import dataclass
from typing import Annotated

from .off import Off


@dataclass
class FitTuning:
    # --- Windows
    # The pilot ends the window where this share of the signal is left: exp(−2Γt) tells most about Γ at exp(−2).
    register_left: float = 0.13
    # Noise shared by two qubits fades sooner than either qubit, so a wide device ends at a larger share.
    qubit_left: float = 0.32
    # After this many fading times of single qubits the Hamiltonian has scrambled them, and rates look alike.
    scrambling_times: float = 5
    # A frequency known in one window must still be known to a fraction of a period in the next.
    growth: float = 2.875
    # With few shots larger terms go unseen, and must not run away before the next window.
    few_shots: int = 50_000
    # The mean squared change of a qubit's outcomes beyond which no start from rest can follow them.
    large_change: float = 0.2
    # E-foldings after which a shot says nothing more.
    decayed: float = 4.0
    # The unit of time holds this share of the shots, so that a pilot's few long delays do not set it.
    unit_share: float = 0.95
    # Shots beyond the bulk are fitted only while they add this share of information, at this much work.
    bulk: float = 1.5
    tail_gain: Annotated[float, Off(0)] = 0.2
    tail_work: Annotated[float, Off(math.inf)] = 2e7

    # A qubit that a term rotates off its axis by this much within the window, in radians, is not an idle one.
    idle_rotation: float = 0.3

    # A window or a depth within this factor of another holds much the same information.
    least_growth: Annotated[float, Off(1)] = 1.25

    # --- Starts
    # An uncertainty in h·t below this is a phase of under half a radian, which cannot reach another optimum.
    safe_angle: float = 0.2
    # A reversed signal of this χ² is worth other starts. Chance gives it to one qubit in fifty at most.
    reversal: float = 5.0

    # --- Work, in passes over the data
    # A sound fit takes about 20 to 50, and rarely over 100, where drift and every shape of decay are fitted.
    passes: float = 150
    # After a window that most qubits misfit, a pass counts so many times. It leaves one sound fit's work.
    lost_factor: Annotated[float, Off(1)] = 4
    # A term costs a test, a refit and an elimination.
    passes_per_term: Annotated[float, Off(0)] = 5

    # Beyond so many threads, the Python between the kernels leaves the others waiting.
    most_threads: int = 8

    # --- The forward model
    # From so many ZZ partners on, closed forms are faster than a light cone. They take other terms to first order,
    # which below this many radians is off by less than a tenth of the noise of 10,000 shots.
    dense_partners: int = 8

    # --- The optimiser
    # Caps that a sound fit stays far below. The verdict says when one is reached.
    most_steps: int = 30
    most_failures: int = 4
    # The squared length of a step, in standard errors per hundred parameters, that is not worth taking.
    rough_step: float = 2.0
    precise_step: float = 0.2
    # A step within this share of the linear range is off by less than a standard error.
    safe_share: float = 0.1
    # A prior that gives less than this share of a parameter's precision is left out of `Fit.loose`. It is a tenth of
    # the share from which a figure counts as undetermined.
    least_prior_share: float = 0.02

    # What was computed at one model serves another within this many radians, which leaves its derivatives right to
    # a few percent at worst, while the step times its length in standard errors bounds the error of its values.
    cached_error: float = 0.5
    # Rare flips are counted in few settings, so their likelihood is quadratic only to this χ² per root of the shots.
    cached_flips: Annotated[float, Off(math.inf)] = 0.02
    # A derivative that only serves a test may be 15% off, which costs 2% of the test's information. Heavy observables
    # are most of the work and little of the information, so each letter beyond two allows this factor more.
    probe_coarseness: Annotated[float, Off(1)] = 10
    probe_laxity: Annotated[float, Off(1)] = 2.0

    # --- Light cones
    # A weaker term is given this many tolerances while the basis grows, so that its derivative finds its strings.
    nominal_tolerances: int = 30

    # --- The covariance
    # A score is left out of an estimate that it moves by less than this many standard errors.
    negligible_influence: Annotated[float, Off(0)] = 1e-3

    # --- The positivity penalty
    # In e-foldings over the window: how negative a rate may be unpunished, and the width of the penalty beyond.
    rate_slack: float = 0.05
    penalty_width: float = 0.01
    # The levels of an averaged signal are only as good as its calibration points.
    calibration_slack: float = 0.5

    # --- The price of a pass
    # Light cones cost the same for any number of settings, so even a few rows count as this share of a pass.
    least_pass: Annotated[float, Off(0)] = 0.25
