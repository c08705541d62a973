"""The numbers that steer the tests of a finished fit, and its verdict."""

from dataclasses import dataclass
from typing import Annotated

from .off import Off


@dataclass
class VerdictTuning:
    # --- The verdict
    # Every large chip has a few qubits too poor to measure. Up to this share, naming them is a note.
    few_qubits: Annotated[float, Off(0)] = 0.1
    # A directed test names the cause of a gross misfit only if it holds this share of the excess χ².
    least_explained: Annotated[float, Off(0)] = 0.1
    # A search needs so many shots and distinct settings for each of up to three qubits. One has 18 kinds of setting.
    least_shots: int = 4000
    least_settings: int = 30
    # Chance gives a run one or two terms just short of the threshold, and hardly so many.
    most_near_misses: int = 4
    # No qubit is expected to move within a shorter window than this, in seconds.
    short_window: float = 1e-6
    # The share of the shots that may come after the qubits have decayed.
    wasted_on_all: float = 0.6
    # Delays count as multiples of the shortest within this share of it, which covers their rounding.
    even_spacing: float = 0.01
    # A sum of two terms that is known this many times better than either is all that was really measured.
    lopsided_sum: float = 5
    # A SPAM error whose error bar is this share of its prior's width was assumed, not measured.
    assumed_error: float = 0.8

    # --- The tests of misfit
    # The run is cut into so many parts, and the delays pooled into so many, which keeps each test's dof small.
    tested_epochs: int = 6
    tested_delays: int = 24
    # A layer's detection limit is taken from so many random terms of each weight.
    sampled_terms: int = 24
    # The share of the terms that a limit holds for. Without pulses, only about half are ever amplified.
    covered_terms: float = 2 / 3

    # --- Spoilt delays and jobs
    # A mean squared residual of the eigenvalues, beyond shot noise, that no drift or pulse error leaves: 0.045 rms.
    gross_residual: float = 0.002
    # A wrong model misfits everywhere, so spoilt groups are at most this share of all, and this many times worse.
    most_spoilt: float = 0.2
    confirmed_gap: float = 10.0
    # Where the other jobs reproduce the prepared state this well, a job that has lost half of that is blank.
    clear_contrast: float = 0.7
    # A delay is compared with the best of so many on each side.
    nearby_delays: int = 2

    # --- Qubits on a TLS
    # An rms departure of the population that is several times what an imperfect reset or a wrong pulse can cause.
    tls_departure: Annotated[float, Off(0)] = 0.02
    # Fewer delays cannot show an oscillation, and more are pooled.
    tls_least_delays: int = 6
    tls_most_delays: int = 64

    # --- Dead gates
    # A qubit's signal is its mean agreement with the ideal circuit, which starts near 1. Below this it is of no use.
    # A gate leaves less after one period of four only if its error is above a third.
    faint_signal: float = 0.2
    # A coherent error, however large, leaves a part of some states alone, and more than this on average.
    live_signal: float = 0.3
