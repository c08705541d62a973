"""The numbers that steer the search for terms."""

import math
from dataclasses import dataclass
from typing import Annotated

from .off import Off


@dataclass
class SearchTuning:
    # --- The search
    # A cap on the rounds of one window, and on how often a term is tried, so that lookalikes cannot alternate.
    most_rounds: int = 10
    # χ² this far above its mean shows a missing term large enough to mask others from the scans.
    misfit: float = 1.1
    # Nuisance parameters that leave a refit this far off only stand in for what it lacks.
    gross_misfit: float = 2.0
    # Under such a misfit, a nuisance parameter's χ² counts in units of the excess over this number. At the usual
    # threshold of about 15, it then has to explain a tenth of the excess.
    misfit_parts: float = 150
    # On more qubits than this, a fit takes the shortcuts of `_inference/shortcuts.py`.
    large_chip: int = 24
    # During the search, a qubit with many ZZ partners is paired with so many. The final fit takes every pair, up to a
    # number beyond which it would outlast all the rest.
    sampled_partners: int = 2
    most_pairs: int = 200
    # Before the last window, a round that gains less than this on every term is the last.
    large_gain: Annotated[float, Off(0)] = 400
    # Beside a term that gains this many times more on the same qubit, a gain may be that term's second order.
    second_order: Annotated[float, Off(math.inf)] = 30
    # A variance that was taken across rows may come out too small by chance. It counts as at least this share of
    # what the Fisher information gives.
    least_variance_share: Annotated[float, Off(0)] = 0.1
    # A term this many times above its threshold is beyond doubt, whatever else comes or goes.
    certainty: float = 2.0
    # A χ² this far short of its threshold is some thirty times likelier by chance, and still rare.
    near_miss: Annotated[float, Off(0)] = 7
    # Spreading a misfit over this many degrees of freedom asks a term to gain about three times its χ².
    mimicry: Annotated[int, Off(1)] = 8

    # --- The scans
    # The exact test sees more than a scan, so proposals start this many standard errors below its threshold.
    # Chance hits cost time, so the full margin is used once, at the end.
    margin: float = 1.5
    early_margin: float = 0.8
    # In a register, so many of each kind are tested, which is more than a sparse model has.
    per_kind: int = 10
    # The register's gradient takes a step per radian, up to what five qubits, or fewer, can afford.
    register_steps: tuple[int, int] = (24, 200)
    # The rows with this share of a qubit's squared scores, about one in eight, show a triple at 95% of its strength.
    triple_share: float = 0.9
    # The triples of so many letters take a gigabyte.
    triple_letters: int = 1200
    # On up to so many qubits a layer is scanned for every three-qubit term, which takes about a minute there.
    layer_triples: int = 200
    # The interaction picture follows a kick at one node per this many radians, with a coarser light cone.
    most_nodes: int = 6
    # A scan, or a window that only gives a start, needs its predictions less exactly than the last fit, by this factor.
    scan_coarseness: Annotated[float, Off(1)] = 3
    # Letters are linked into a heavy string from this many standard errors, starting from so many links.
    link: float = 3.5
    # Beyond this weight no budget of shots shows a string.
    most_weight: int = 12
    # Heavy strings tested per round, besides one per four qubits; and relatives of those already found.
    relatives: Annotated[int, Off(0)] = 200

    # --- Other optima
    # A signal that has only faded a little more than predicted is no case of aliasing.
    least_reversed_share: float = 0.5
    # One setting in 27 shows a term of this weight at first order, and fewer a heavier one.
    heavy_weight: int = 4
    # The variance is taken across this many groups of rows, each of which costs one matrix product.
    interaction_groups: int = 128
    # A prefix is noisier than the Paulis below it, so it only has to clear this share of their bar.
    prefix_leniency: float = 0.5
