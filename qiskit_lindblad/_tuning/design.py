"""The numbers that steer the choice of settings."""

from dataclasses import dataclass


@dataclass
class DesignTuning:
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

    # --- The rounds of idle qubits
    # Delays that a fit needs to tell apart within its window.
    fewest_steps: int = 4
    # Qubits that outlive a ladder by this factor get a longer one, up to what ions and atoms need, in seconds.
    slow_fading: int = 4
    farthest_delay: float = 30.0
    # A survey of this share shows slow noise that doubles the error of T2, and hidden terms at twice the final limit.
    survey_share: float = 0.2
    # With the survey, a third of the shots are uniformly random, which keeps any light term in sight at 1.5 times the
    # size.
    uniform_share: float = 1 / 3
    # A smaller budget is not worth a further wait in the queue, and its search needs every shot.
    least_surveyed: int = 100_000
    # Where nothing is chosen, echoes get this share. They give one or two of a qubit's four figures.
    echo_share: float = 0.3
    # An error bar times the window and the root of the shots, at its best. It only sizes the survey.
    best_error: float = 3.0
    # Spent beyond the forecast, whose errors are good to about 5%.
    precision_margin: float = 1.12
    # A surveyed rate that is off by δ changes the information at the window by about 4 δ · window, up to this share.
    most_forecast_error: float = 0.3
    # Random settings have so many Chebyshev nodes as delays, which follows a few oscillations.
    delay_nodes: int = 10
    # The shares of the random settings at t = 0, for the SPAM errors, and in matched bases, for population recovery.
    zero_delay_share: float = 0.02
    matched_share: float = 0.15
    # More shots of one setting save little upload time, and leave fewer settings to probe the terms.
    shots_per_setting: int = 100
    # Beyond this, more settings cost upload and analysis time and add little.
    most_settings: int = 20_000
    # A pilot's signal must fall by this share before its slope is extrapolated.
    clear_fall: float = 0.2
    # Settings times qubits that the forecast looks at; settings are random, so these stand for the rest.
    forecast_work: int = 600_000

    # --- The choice of idle settings
    # Delays on offer lie this factor apart, from three steps below a short lifetime to one beyond a long one.
    delay_spacing: float = 1.45
    # Each delay is a circuit of its own in every job.
    most_offered_delays: int = 10
    # The work of a fit grows with the radians of evolution, and a term that the survey missed must not run away.
    most_radians: int = 200
    # A register's pool has about this many outcomes of each origin. Further updates of its weights gain under 1%.
    pool_outcomes: int = 40_000
    design_updates: int = 40
    # A delay with less than this share of the settings is not worth circuits of its own in every job.
    rare_delay: float = 0.02
    # The readout is best seen at once. This delay, in windows, keeps those settings apart from the uniform ones at
    # zero.
    readout_delay: float = 0.002
    # A table has 3^partners rows for each role and delay. Echoes take at most so many colours, as a square chip needs.
    most_partners: int = 5
    # A figure's share of the chosen shots follows its weight. These are for T1, the echo time, T2*, a detuning and a
    # coupling. The random settings hardly reach the first two.
    figure_weights: tuple[float, ...] = (3.3, 3.0, 0.7, 1.5, 2.0)
    # The noise that sets an echo time wanders, so a relative error below this is worth few shots.
    useful_echo_error: float = 0.02
    # The weight of the terms which no figure needs, such as a_XX − a_YY.
    coefficient_weight: float = 0.04
    # Each batch goes where the variances then gain most, which comes within a few percent of the optimum after so many.
    role_batches: int = 48
    # The settings by which a delay is judged, counted in qubits.
    trial_qubits: int = 400
