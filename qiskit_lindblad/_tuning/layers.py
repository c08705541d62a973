"""The numbers that steer the design and the fit of layers and circuits."""

from dataclasses import dataclass


@dataclass
class LayerTuning:
    # --- The rounds of a layer
    # The period of a plain `cz` or `sx` with its Pauli pulses. A shorter one would only add rungs to the pilot.
    least_period: int = 4
    # Longer circuits cost more to send and to follow than they gain.
    deepest: int = 256
    # A chip's circuits are wide as well, so they are this many times shallower, and a circuit's layers have this many
    # times fewer settings. About four at each depth still show the sign of a ZZ shift.
    chip_economy: int = 2
    # Settings can be chosen for a few qubits at once. Those of more would average out.
    small_layer: int = 8
    # One layer alone tells preparation error from readout error.
    single_layer_share: float = 0.03
    # Measuring along the prepared axes shows rates on two qubits nine times as often, and coherent terms not at all.
    layer_matched_share: float = 0.3
    # A survey of this share shows a three-qubit term of 2 mrad beside gates of 1% at about ten standard errors.
    layer_survey_share: float = 0.4
    # Enough settings to show each of 16 patterns at 7 depths in all bases; their most shots; and those to choose from.
    layer_settings: int = 4000
    layer_most_shots: int = 2000
    layer_pool: int = 3000
    # Trial swaps between patterns, which is some ten for each pair of patterns and gate.
    pattern_swaps: int = 400
    # The errors that count alike: of a coherent term that was found, in radians; and of an infidelity, as a share of
    # it.
    wanted_angle: float = 4e-5
    wanted_infidelity_share: float = 0.01
    # A term that is only carried counts with an error this many times larger.
    carried_leniency: int = 3
    # More updates would put all the shots on a few settings, which trusts the fit too far.
    layer_design_updates: int = 10
    # The share of the chosen settings that stays even, for the terms that the fit has not seen.
    layer_uniform_share: float = 0.1

    # --- The rounds of a circuit
    # The maps come from twirled boxes and the Lindbladians from bare layers. Neither is wanted more than the other.
    twirled_share: float = 0.5
    # Of the twirled shots, the shares without a box and with a single one. No repetition amplifies what those show: the
    # SPAM errors, and how the layers' gauges relate. The rest repeat their box.
    unboxed_share: float = 0.2
    single_box_share: float = 0.45
    # Every twirled box adds parameter values to upload. At these depths the amplified rates already err less than the
    # others do.
    deepest_twirled: int = 32

    # --- The rounds of a device
    # Beside a layer of two-qubit gates, the shots of the idle qubits and of a layer of one-qubit instructions. The idle
    # shots also give the SPAM errors, and what is taken from every layer.
    idle_weight: float = 2.0
    pulse_weight: float = 0.6
    # The share of an entangling layer's shots that tell preparation from readout errors. Those are not amplified, and
    # are most of what a model misses in a short circuit.
    copying_share: float = 0.3
    # The fewest shots of a setting. The smallest part then still has 500 settings, several times what a search needs.
    least_device_repeats: int = 8
    # What says most about a typical gate, measurement and qubit. They only weigh the parts against each other.
    usual_depth: int = 64
    usual_collapses: int = 16
    usual_lifetime: float = 100e-6
    # The share by which what a qubit does between two layers may differ from its idle dynamics.
    idle_leniency: float = 0.1

    # --- Their fit
    # Before the twirled boxes are fitted: a rate of a gate or of the readout beyond which the qubit is of no use.
    widest_twirled_rate: float = 0.1

    # A layer's settings have more shots each than the tolerance was made for, and one cone serves all its patterns.
    layer_coarseness: float = 3
    # Coarser than this, a cone would lose the strings of the terms that a probe differentiates by.
    layer_tolerance: float = 2e-3
    # The same for the terms over which a gate that is not Clifford spreads a parameter.
    layer_least_weight: float = 0.02
    # A fit carries up to so many relatives of a term: all strings of one gate, or those of ZZ rotations on four gates.
    layer_most_rivals: int = 16
    # Before any shot, a layer's term is taken to be about this large at most, in radians or e-foldings per layer.
    # It holds the first few layers, where a term of any size could fit the noise. Larger terms widen it as they show.
    layer_term: float = 0.01
    # The model of an exchange that ignores the frames is rough for the share of its rotation that noise has touched.
    # Its slopes by other terms are missing, so this share is in doubt even without noise.
    least_exchange_doubt: float = 1 / 4
    # A third of so many radians is wrong, which is less than the shot noise of a setting.
    most_exchange_doubt: float = 0.2
    # Of the signal of a leaked qubit's partner, about one pattern of pulses in sixteen adds up like a given term.
    leaked_coherence: float = 1 / 16
