"""Every number that steers the fit and its search, each with its reason.

None changes what a result means, only how surely and how fast it is reached. `benchmarks/ablation.py` measures
what each shortcut is worth. The budgets of false terms and false alarms are promises, and stand with their tests.
"""

from dataclasses import dataclass


@dataclass
class Tuning:
    """Times are in units of the window, and gains in χ²."""

    # --- Windows
    # The pilot ends the window where this share of the signal is left: exp(−2Γt) tells most about Γ at exp(−2).
    register_left: float = 0.13
    # Noise shared by two qubits fades sooner than either qubit, so a wide device ends at a larger share.
    qubit_left: float = 0.32
    # After this many fading times of single qubits the Hamiltonian has scrambled them, and rates look alike.
    scrambling_times: float = 5
    # A frequency known in one window must still be known to a fraction of a turn in the next.
    growth: float = 2.875
    # Per root of the shots so far, the growth at which a term too weak to be found still turns by under a radian.
    leap: float = 0.03
    # With few shots larger terms go unseen, and must not run away before the next window.
    few_shots: int = 50_000
    cautious_growth: float = 1.6
    # The mean squared change of a qubit's outcomes up to which they are linear in the terms, and beyond which
    # no start from rest can follow them.
    small_change: float = 0.03
    large_change: float = 0.2
    # E-foldings after which a shot says nothing more.
    decayed: float = 4.0
    # The unit of time holds this share of the shots, so that a pilot's few long delays do not set it.
    unit_share: float = 0.95
    # Shots beyond the bulk are fitted only while they add this share of information, at this much work.
    bulk: float = 1.5
    tail_gain: float = 0.2
    tail_work: float = 2e7
    # A fit right at a light cone's limit can cross it in its last steps, and starts again this much shorter.
    retreat: float = 0.8
    # Variances taken across rows need this many, so fewer settings are split.
    least_rows: int = 4000

    # A qubit that a term turns off its axis by this much within the window, in radians, is not an idle one.
    idle_turn: float = 0.3

    # A rate is known to be absent once its error is below this many e-foldings, a few percent of a typical one.
    resolved_rate: float = 0.03

    # A window within this factor of the next adds too little to be worth a search of its own.
    least_growth: float = 1.25

    # --- Starts
    # A value within so many standard errors of zero is taken for noise when the next window starts.
    noise_score: float = 2.5
    # An uncertainty in h·t below this is a phase of under half a radian, which cannot reach another optimum.
    safe_angle: float = 0.2
    # A reversed signal of this χ² is worth other starts. Chance gives it to one qubit in fifty at most.
    reversal: float = 5.0
    # Other starts lie along so many axes. A wrong optimum comes from the least certain few.
    most_alias_axes: int = 5
    # Before any shot, a layer's term is taken to be about this large at most, in radians or e-foldings per layer.
    # It holds the first few layers, where a term of any size could fit the noise. Larger terms widen it as they show.
    layer_term: float = 0.01

    # --- Work, in passes over the data
    # A sound fit takes about 20 to 50, and rarely over 100, where drift and every shape of decay are fitted.
    passes: float = 150
    # After a window that most qubits misfit, a pass counts so many times. It leaves one sound fit's work.
    lost_factor: float = 4
    # A term costs a test, a refit and an elimination.
    passes_per_term: float = 5
    # Once the budget is spent, a refit takes at most so many steps.
    last_steps: int = 3

    # Beyond so many threads, the Python between the kernels leaves the others waiting.
    most_threads: int = 8

    # --- The forward model
    # From so many ZZ partners on, closed forms are faster than a light cone. They take other terms to first order,
    # which below this many radians is off by less than a tenth of the noise of 10,000 shots.
    dense_partners: int = 8
    weak_term: float = 0.025

    # A layer's settings have more shots each than the tolerance was made for, and one cone serves all its patterns.
    layer_coarseness: float = 3
    # Coarser than this, a cone would lose the strings of the terms that a probe differentiates by.
    layer_tolerance: float = 2e-3
    # A layer's derivatives leave out strings below this share, which is about the error of averaging over a period.
    layer_slope: float = 0.03

    # --- The optimiser
    # Caps that a sound fit stays far below. The verdict says when one is reached.
    most_steps: int = 30
    most_failures: int = 4
    # The squared length of a step, in standard errors per hundred parameters, that is not worth taking.
    rough_step: float = 2.0
    precise_step: float = 0.2
    # The same per parameter in a window that only gives the next its start: a third of a standard error.
    provisional_step: float = 0.1
    # A step within this share of the linear range is off by less than a standard error.
    safe_share: float = 0.1
    # A prior that gives less than this share of a parameter's precision is left out of `Fit.loose`. It is a tenth of
    # the share from which a figure counts as undetermined.
    least_prior_share: float = 0.02

    # What was computed at one model serves another within this many radians, which leaves its derivatives right to
    # a few percent at worst, while the step times its length in standard errors bounds the error of its values.
    remembered_step: float = 0.05
    remembered_error: float = 0.5
    # Rare flips are counted in few settings, so their likelihood is quadratic only to this χ² per root of the shots.
    remembered_flips: float = 0.02
    # A derivative that only serves a test may be 15% off, which costs 2% of the test's information. Heavy observables
    # are most of the work and little of the information, so each letter beyond two allows this factor more.
    probe_coarseness: float = 10
    probe_laxity: float = 2.0

    # --- The search
    # A cap on the rounds of one window, and on how often a term is tried, so that lookalikes cannot take turns.
    most_rounds: int = 10
    most_attempts: int = 2
    # χ² this far above its mean shows a missing term large enough to mask others from the scans.
    misfit: float = 1.1
    # Flaws of the apparatus that leave a refit this far off only stand in for what it lacks.
    gross_misfit: float = 2.0
    # Under such a misfit, a nuisance parameter's χ² counts in units of the excess over this number. At the usual
    # threshold of about 15, it then has to explain a tenth of the excess.
    misfit_parts: float = 150
    # On more qubits than this, the costly scans and all but a sample of the rows wait for the last window.
    large_chip: int = 24
    # During the search, a qubit with many ZZ partners is paired with so many. The final fit takes every pair, up to a
    # number beyond which it would outlast all the rest.
    sampled_partners: int = 2
    most_pairs: int = 200
    # The sample still gives every frequency to a hundredth of a turn.
    sampled_rows: int = 2000
    # Before the last window, a round that gains less than this on every term is the last.
    large_gain: float = 400
    # Beside a term that gains this many times more on the same qubit, a gain may be its second-order image.
    second_order: float = 30
    # A variance that was taken across rows may come out too small by chance. It counts as at least this share of
    # what the Fisher information gives.
    least_variance_share: float = 0.1
    # A term this many times above its threshold is beyond doubt, whatever else comes or goes.
    certainty: float = 2.0
    # A χ² this far short of its threshold is some thirty times likelier by chance, and still rare.
    near_miss: float = 7
    # So many lookalikes are tested at the end, which covers the weakest dozen terms.
    most_lookalikes: int = 60
    # Spreading a misfit over this many degrees of freedom asks a term to gain about three times its χ².
    mimicry: int = 8
    # Another shape or size of slow noise must win by this, so that noise does not toggle it; and a cap on tries.
    reshaping_gain: float = 4.0
    most_reshapings: int = 3
    # After a refit, only a gain that shows a wrong minimum is worth another.
    wrong_minimum: float = 25

    # --- Flaws
    # A flaw that stands out on this share of the qubits or couplings is carried on all of them.
    widespread: float = 0.25
    # So is one whose mean standard score is significant and this large; a smaller one shifts nothing.
    typical_score: float = 0.5
    # A cap on the turns between fitting the model and fitting its flaws and drift.
    most_mendings: int = 5
    # Two-valued noise beside Gaussian noise must gain this, which is what a parameter gains by chance once in 20.
    shape_gain: float = 4.0
    # Gauss–Newton steps for each trial envelope; they start within a factor of two.
    envelope_steps: int = 6
    # Once a device drifts, a figure's drift is carried from this evidence on, where it begins to move error bars.
    drift_evidence: float = 4.0
    # The model is refitted until a qubit's drift changes by less than this χ², which is under one per job.
    drift_settled: float = 12.0
    # The lengths of a swing's prior, as shares of the run: from one job of twelve to half a period.
    swings: tuple[float, ...] = (0.07, 0.14, 0.28)
    # A chip's flaws are first scored on so many patches, whose mean score is then good to 0.2. Above the mean
    # given here all patches are scored, and so is any qubit whose pooled residuals stand out as one in thirty does.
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

    # --- The scans
    # The exact test sees more than a scan, so proposals start this many standard errors below its threshold.
    # Chance hits cost time, so the full margin is used once, at the end.
    margin: float = 1.5
    early_margin: float = 0.8
    # Candidates widen a qubit's light cone; those beyond this number get their turn in the next round.
    per_qubit: int = 8
    # In a register, so many of each kind are tested, which is more than a sparse model has.
    per_kind: int = 10
    # The register's gradient takes a step per radian, up to what five qubits, or fewer, can afford.
    register_steps: tuple[int, int] = (24, 200)
    # Signals grow with time, so the costly scans skip this first share of the window.
    early_share: float = 0.2
    # The rows with this share of a qubit's squared scores, about one in eight, show a triple at 95% of its strength.
    triple_share: float = 0.9
    # The triples of so many letters take a gigabyte.
    triple_letters: int = 1200
    # On up to so many qubits a layer is scanned for every three-qubit term, which takes about a minute there.
    layer_triples: int = 200
    # The triples of one letter that get their exact variance; more are images of the strongest.
    per_letter: int = 10
    # The interaction picture follows a kick at one node per this many radians, with a coarser light cone.
    radians_per_node: float = 2.0
    most_nodes: int = 6
    kick_coarseness: float = 10
    # A scan, or a window that only gives a start, needs its predictions less exactly than the last fit, by this factor.
    scan_coarseness: float = 3
    # Letters are linked into a heavy string from this many standard errors, starting from so many links.
    link: float = 3.5
    seeds: int = 40
    # Beyond this weight no budget of shots shows a string.
    most_weight: int = 12
    # Heavy strings tested per round, besides one per four qubits; and relatives of those already found.
    heavy_strings: int = 4
    relatives: int = 200
    # Population recovery looks at the qubits whose flips are linked this surely, at most so many, where a delay
    # has enough matched settings for an error bar, and proposes what stands this far out.
    suspicion: float = 4.5
    suspects: int = 24
    matched_settings: int = 30
    population_score: float = 4.0

    # --- The verdict
    # Every large chip has a few qubits too poor to measure. Up to this share, naming them is a note.
    few_qubits: float = 0.1
    # A qubit with less readout contrast needs 25 times the shots of a sound one.
    dead_contrast: float = 0.2
    # A directed test names the cause of a gross misfit only if it holds this share of the excess χ².
    least_explained: float = 0.1
    # Shots left unfitted are mentioned from this share on, which is about that of a pilot.
    notable_tail: float = 0.03
    # A search needs so many shots and distinct settings for each of up to three qubits. One has 18 kinds of setting.
    least_shots: int = 4000
    least_settings: int = 30
    # Chance gives a run one or two terms just short of the threshold, and hardly so many.
    most_near_misses: int = 4
    # Radians, or e-foldings, that the fastest qubit must cover within the window.
    least_motion: float = 0.25
    # No qubit is expected to move within a shorter window than this, in seconds.
    short_window: float = 1e-6
    # The share of the shots that may come after all qubits have decayed, or after one has.
    wasted_on_all: float = 0.5
    wasted_on_one: float = 0.6
    # Delays count as multiples of the shortest within this share of it, which covers their rounding.
    even_spacing: float = 0.01
    # A sum of two terms that is known this many times better than either is all that was really measured.
    lopsided_sum: float = 5
    # The chance, for each of about ten kinds, of reporting a nuisance parameter that is not there.
    false_flaw_rate: float = 0.0005
    # Without its sign a frequency enters by its square, whose error is linear only so many error bars from zero.
    signless_score: float = 6.0
    # A SPAM error whose error bar is this share of its prior's width was assumed, not measured.
    assumed_error: float = 0.8

    # --- The pilot
    # Its delays in seconds: from the length of one gate to a few lifetimes of a transmon.
    pilot_shortest: float = 30e-9
    pilot_longest: float = 500e-6
    # Its share of the budget. Fewer shots than the least would not show the signal, so a small budget gives more.
    pilot_share: float = 0.04
    least_pilot_shots: int = 12_000
    largest_pilot_share: float = 0.3
    # A rung has a pair of settings for so many of its shots, within these bounds.
    shots_per_pair: int = 12
    pilot_pairs: tuple[int, int] = (8, 80)


TUNING = Tuning()
