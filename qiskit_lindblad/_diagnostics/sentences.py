"""Every sentence of a verdict. docs/quality.md says when each is given.

A field such as {window:length} is a fact of the `Diagnosis`, shown as `wording.py` describes. {length} is the word
"delay" or "depth". The text in [[name: ...]] appears only where the fact `name` is given. Every sentence also knows
`takes_start`, which says whether the function that was called has `start=`.
"""

from enum import Enum, unique


@unique
class Topic(Enum):
    # --- The settings
    NO_LENGTHS = "Every {length} is zero, so no term is determined. Measure at several longer {length}s."
    SINGLE_LENGTH = (
        "There is a single time above zero, {only:length}: frequencies are undetermined up to whole periods"
        "[[lacks_zero:, and decay cannot be told from readout error]]. "
        "Measure at t = 0 and at several shorter {length}s."
    )
    ONLY_ECHOES = (
        "Every delay has an echo, which cancels detunings and half of all terms. Measure without one too."
    )
    ONE_PREPARATION = (
        "One preparation is not enough to tell which terms are present: many Lindbladians move one state alike. "
        "Prepare each qubit at random in 0, 1, +, -, r and l"
        "[[takes_start:, or give the terms as start= with search=False]]."
    )
    FLAT_PREPARATIONS = (
        "The preparations of {qubits:qubits} do not span the Bloch sphere, so fields, couplings and rates along the "
        "missing axes are undetermined. Prepare each qubit at random in 0, 1, +, -, r and l."
    )
    TIED_PREPARATIONS = (
        "The preparations of {qubits:qubits} are tied to each other, so it is undetermined which qubit a coupling "
        "joins. Choose each qubit's preparation independently."
    )
    MISSING_BASIS = (
        "No setting measures {qubits:qubits} in the basis {bases:alternatives}, so terms that move only those "
        "components are undetermined. Measure each qubit in X, Y and Z."
    )
    ONLY_MATCHED_BASES = (
        "No setting measures {qubits:qubits} across the prepared axis, so the signs of fields and couplings are "
        "undetermined. Choose the bases independently of the preparations."
    )
    NEVER_TOGETHER = (
        "Some pairs, such as {qubits:qubits}, are never measured in the same shot, so noise that they share is "
        "undetermined and counts as their own. Measure the qubits together."
    )
    EVEN_SPACING = (
        "All delays are multiples of {step:length}, so frequencies are known only up to multiples of "
        "{kilohertz:g} kHz. Unevenly spaced delays would rule out aliasing."
    )
    COARSE_GRID = (
        "The backend's time grid of {step:length} is too coarse for the rates found: the fastest qubit needs delays "
        "below {needed:length}. Fast terms may be aliased or missed."
    )
    COARSE_DELAYS = (
        "The shortest delay, {step:length}, is too coarse for the rates found: the fastest qubit needs delays below "
        "{needed:length}. Fast terms may be aliased or missed."
    )
    FEW_SETTINGS = (
        "{count:,} distinct settings are too few for a search: even large terms may be missed, or mistaken for "
        "others. Use at least {needed:,}."
    )
    TOO_FEW_SHOTS = (
        "{count:,} shots are too few for a search: even large terms may be missed, or mistaken for others. "
        "Use at least {needed:,}."
    )
    FEW_SHOTS = "{count:,} shots find only large terms: see the detection limits."

    # --- The window
    SHORT_WINDOW = (
        "The longest delay, {window:length}, is too short: the qubits hardly change by then, so slow terms are missed. "
        "Use longer delays."
    )
    LONG_WINDOW = (
        "The longest delay, {window:length}, is too long: {share:.0%} of the shots come after every qubit has decayed. "
        "Use delays up to about {advised:length}."
    )
    LONG_WINDOW_FOR_SOME = (
        "The longest delay, {window:length}, is too long for {qubits:qubits}, which most shots find decayed. A "
        "coupling to such a qubit can be missed, and then counts as its neighbour's detuning. Add delays up to "
        "about {advised:length}."
    )
    DEEP_CIRCUITS = (
        "Depths up to {window:.0f} are too long: {share:.0%} of the shots come after every qubit has decayed. "
        "Check that the backend runs the gates that the layer names."
    )
    NOTHING_SEEN = (
        "No term shows within {window:length}. Slower dynamics need longer delays."
        "[[piloted: Check that the backend's delays really wait.]]"
    )

    # --- Shots and qubits that were left out
    SPOILT = (
        "The shots[[lengths: at t = {lengths:lengths}]][[both: and]][[jobs: of job {jobs:list}]] are spoilt: they "
        "contradict the rest. This {share:.1%} was left out."
    )
    SWAPPED_OUTCOMES = (
        "The outcomes 0 and 1 of {qubits:qubits} look swapped: a qubit prepared in 0 mostly reads 1. The terms allow "
        "for that, as a large readout error. 0 has to be the eigenvalue +1."
    )
    DEAD_QUBITS = (
        "The outcomes of {qubits:qubits} hardly depend on the preparation, even at the shortest {length}: a dead "
        "qubit, or one that has decayed by then. Its terms are undetermined."
    )
    DEAD_GATES = (
        "Nothing of the preparation is left after a few layers on the qubits {gates:gates}: a dead gate, or another "
        "than the layer names. These qubits were set aside. Their terms are undetermined, and are missing from "
        "result.lindbladian and from every export."
    )
    RESONANT_TLS = (
        "The relaxation of {qubits:qubits} is non-Markovian: it oscillates or starts late, as beside a resonant "
        "defect, a two-level system (TLS). Such a qubit's figures and ZZ shifts, and its neighbours' detunings, are "
        "undetermined. Their other figures come from the shots in which it stayed in 0. Retune it, or measure again "
        "later."
    )

    # --- Misfit, and its causes
    MISFIT = (
        "The model does not fit {qubits:qubits} (χ² = {chi2:.0f} where {dof:.0f} is expected"
        "[[worst:, worst near {worst:length}]]). The likely cause is {cause}"
        "[[may_lack_term:, or a term that was not fitted]][[may_lack_slow_noise:. Try slow_noise=True]]. "
        "The error bars of the figures that this can bias are widened."
    )
    BY_DRIFT = "drift between jobs, or over the run. Shorten the run, or fit its jobs separately"
    BY_SLOW_NOISE = "non-Markovian decay, as from slow frequency noise"
    BY_TLS = "non-Markovian relaxation, as beside a resonant defect, a two-level system (TLS)"
    BY_LEAKAGE = "leakage out of the qubit's two levels, read as 1"
    BY_READOUT = "correlated readout error"
    BY_ALIASING = (
        "aliasing: the fit has not found the right optimum, and a frequency or an angle may be far off. "
        "Add shots at short {length}s"
    )
    BY_LATE_START = (
        "aliasing, since the state has already moved far at the shortest {length}. Add shorter {length}s"
    )
    BY_UNKNOWN = "non-Markovian dynamics, or terms beyond the reach of the search"

    # --- Work that stopped short
    OPTIMUM_MISSED = (
        "The fit has missed the optimum on {qubits:qubits}. The rates, frequencies and angles there are "
        "undetermined, and their values in result.lindbladian may be far off."
    )
    STEPS_CAPPED = (
        "The optimiser stopped at its cap before it had converged, so the values may be far off. "
        "Add shorter {length}s[[takes_start:, or give a nearer start=]]."
    )
    ROUNDS_CAPPED = (
        "The search was still adding terms when it reached its cap on rounds, so others may be missing."
        "[[takes_start: Fit again with start=result.lindbladian to continue it.]]"
    )
    WORK_SPENT = (
        "The search spent its budget of work before it was done, so terms may be missing."
        "[[takes_start: Fit again with start=result.lindbladian to continue it.]]"
    )
    CANDIDATES_UNTESTED = (
        "Some candidate terms were never tested, because there were too many or their light cones were too wide, so "
        "terms may be missing. Use shorter {length}s, or fit fewer qubits at once."
    )
    WINDOW_SHORTENED = (
        "The fit was shortened to {window:length}, leaving out {share:.0%} of the shots: beyond that an observable "
        "spreads over more than {strings} Pauli strings, or oscillates too often to follow. "
        "Shorter {length}s would make use of every shot."
    )
    TAIL_NOT_REACHED = "The {share:.0%} of the shots with {length}s beyond {window:length} were not reached."
    TAIL_NOT_FITTED = (
        "The {share:.1%} of the shots with {length}s beyond {window:length} were not fitted: they would add "
        "little."
    )
    ONLY_ZZZ_SCANNED = (
        "On more than {width} qubits the scan of three-qubit terms covers only ZZZ"
        "[[block:, within equal blocks of at most {block:,} positions]]. "
        "[[by_flips:Others must be strong enough to flip their qubits together. ]]Fit a subset to scan it in full."
    )
    UNMAPPED_GATES = (
        "The twirled boxes do not determine the noise on the qubits {gates:gates}: a dead gate or readout, or too few "
        "shots. The maps leave it out, so nothing that involves those qubits can be mitigated."
    )
    MAPS_MISFIT = (
        "The maps miss twirled signals of {qubits:qubits} by up to {worst:.1f} standard errors. The likely cause is "
        "leakage, correlated readout errors, or crosstalk that only the dressing has. Mitigation there stays biased."
    )
    MAPS_UNFINISHED = (
        "The search for the nearest maps without negative rates did not converge, so they fit less well."
    )
    CHECKS_SKIPPED = (
        "A check for another optimum, or for spoilt shots, was skipped: its light cones were too wide."
    )
    LIMITS_SKIPPED = "Some detection limits were not computed, because their light cones were too wide."
    ALTERNATIVES_UNWEIGHED = (
        "The error bars do not allow for all the pulse errors and terms that are too weak to be found or told apart, "
        "because their light cones were too wide."
    )
    PROJECTION_UNFINISHED = (
        "result.lindbladian is completely positive, but may not be the nearest such model."
    )

    # --- Terms in doubt
    NEAR_MISSES = (
        "More terms fall just short of the threshold than chance explains: {terms:terms}. Several weak terms are "
        "likely missing, and can shift those reported. More shots would settle it."
    )
    AMBIGUOUS = (
        "The shots hardly tell {pairs:list}. One of them is present, and the error bar allows for its being "
        "another."
    )
    FROM_LOOKALIKES = "{term:term} from {others:other_terms}"
    FROM_OPPOSITE = "{term:term} from its opposite"
    UNDETERMINED = (
        "The data leave {terms:terms} undetermined one by one; only a weak prior keeps them finite. "
        "Measure more shots, in random preparations and bases, at delays on the time scale of their qubits."
    )

    # --- Nuisance parameters that were fitted
    FITTED_BESIDE = (
        "These effects were fitted too, so they do not bias the figures: {kinds:clauses}.[[drifts: Figures that "
        "drift are given as their means over the run.]]"
    )
    KIND_ON = "{kind} on {qubits:qubits}"
    DRIFT_ON = "drift of {figure} on {qubits:qubits}"
    SLOW_NOISE = (
        "The frequency of {qubits:qubits} changes from shot to shot, as from charge parity or flux noise. This slow "
        "noise is fitted separately: the Lindbladian and T2 leave it out, and T2* includes it."
    )
    SLOW_NOISE_UNDER_DRIVE = (
        "On {qubits:qubits}, slow noise meets a Hamiltonian term that does not commute with Z. The model of slow "
        "noise is approximate there, and the terms may be biased."
    )
    SLOW_NOISE_IN_LAYER = (
        "The frequency of {qubits:qubits} changes from shot to shot. This slow noise is fitted separately, and is not "
        "part of the terms or of the infidelity."
    )
    SLOW_NOISE_UNDER_GATES = (
        "The layer rotates the Z axis of {qubits:qubits}, where there is slow noise. Its model is approximate there, "
        "and the rates may be biased."
    )

    # --- Sweeps
    NO_SEARCH = (
        "These sweeps have too few preparations and bases for a search, so only the expected terms were fitted, and "
        "those that no sweep shows are undetermined. Noise is taken to be symmetric about Z, and a detuning holds "
        "the ZZ shifts of neighbours that were not varied. For a search, prepare each qubit at random in 0, 1, +, "
        "-, r and l, and measure it in X, Y and Z."
    )
    AVERAGED = (
        "The data are averaged signals, so their noise is taken to be Gaussian, and the readout errors include their "
        "calibration.[[typical: The scatter about the fit gives a typical error of {typical:.2g} in P(1).]]"
        "[[scale: The points scatter more than their stated errors, which were scaled up by as much as {scale:.2g}.]]"
    )
    EMPTY_SWEEPS = "The sweeps determine no term. Measure more shots, at delays on the qubits' time scale."
    OPEN_SIGN = (
        "The sign of {terms:terms} is open, since one quadrature shows only the size of a frequency. "
        "Measure in both X and Y."
    )
    TWO_VALUES = (
        "The fringes fit two values of {terms:terms}, on either side of the virtual detuning. The smaller is "
        "given."
    )
    OPEN_SIDE = (
        "One quadrature does not show on which side of the drive the second line of {qubits:qubits} lies. The side "
        "nearer to the main line is given. On the other, the lines would be {kilohertz:,.0f} kHz apart, and T2* "
        "shorter. Measure in both X and Y."
    )
    TRAINS = (
        "These trains have too few preparations and bases for a search. So only the rotations that the layer amplifies "
        "were fitted, about the gates' own axes. The decay is taken to be of the usual size and the first pulse "
        "to be exact, unless the shots show otherwise. All other errors are undetermined. For those, use learn_layer."
    )
    OPEN_TRAIN_SIGN = (
        "The sign of {terms:terms} is open, and is given as positive. A train that starts a quarter turn later shows "
        "it; an averaged signal also needs calibration points."
    )
    ALIASED_TRAIN = (
        "These depths fit several values of {terms:terms} alike. The smallest is given, and the next is an angle of "
        "{milliradians:.0f} mrad. Depths without a common factor would rule that out."
    )
    EMPTY_TRAINS = (
        "The trains determine no rotation of {qubits:qubits}: several values fit, or the signal is too faint to tell "
        "from the readout's contrast. Add more depths, deeper ones, and the preparations 0 and 1 at depth 0."
    )

    # --- What no experiment on a layer can tell
    RATE_SUMS = (
        "The rates of Paulis that the gates map onto each other are measured only as the sums in result.rate_sums."
        "[[gauge: No experiment tells {gauge:combinations} of them, one per qubit of an entangling gate, from "
        "preparation and readout error; the others are not amplified.]] Each sum is shared evenly by "
        "convention, so a single rate is undetermined. The infidelity does not depend on that convention."
    )
    MEASURED_QUBITS = (
        "The layer measures {qubits:qubits}. A measured qubit's own phases and dephasing have no effect, so they are "
        "undetermined and not part of the infidelity. Its rotations about X and Y count as flips."
    )
    RESET_QUBITS = (
        "The layer resets {qubits:qubits}. A reset qubit's errors do not add up over the layers, so they are not part "
        "of the terms or of the infidelity. Its flips are known only beyond the error of the preparation."
    )
    FRAMELESS_EXCHANGE = (
        "The exchange on the qubits {gates:gates} ignores the frames of rz, and its phase advances from layer to "
        "layer, as on a tunable coupler. It is part of swap and of the infidelity, but is no term of the Lindbladian."
    )
    RESONANT_EXCHANGE = (
        "In some deep circuits that exchange adds up beyond what its model holds, so up to {share:.0%} of the outcomes "
        "of {qubits:qubits} were left out. A short delay in the layer would move it off this resonance."
    )
    NO_PULSES = (
        "Without varied Pauli pulses between the layers, only terms that commute with the layer are amplified. "
        "The others are undetermined unless they are large, and the coherent infidelity may lack them."
    )
    AMPLIFIED_TOGETHER = (
        "Some terms are amplified only together with those that the gates map them onto: {sums:short_list}."
    )
    SUM_OF_TWO = "{first:term} {sign} {second:term} = {milliradians:.3f} ± {error:.3f} mrad"
