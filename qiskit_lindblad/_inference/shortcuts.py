"""What a large chip does otherwise than a few qubits.

On a chip, one pass over the shots takes seconds, and a dense matrix of all parameters takes gigabytes. Its budget of
shots is never small, so it can do without what guards a fit of few shots. Each field here is one such decision.
"""

from dataclasses import dataclass, fields

from .._tuning import TUNING


@dataclass(frozen=True)
class Shortcuts:
    # --- The design
    # The layers of a circuit share their jobs, so each gets fewer settings. A layer's pilot has fewer rungs.
    fewer_settings: bool

    # --- The optimiser
    # A step that is well within the linear range is taken without another evaluation.
    unchecked_steps: bool
    # Only the parameters that overshoot are damped, so that one wild qubit does not slow the rest.
    local_damping: bool
    # Covariances are sparse, and the terms that are beyond doubt stay out of the dense matrices.
    sparse_matrices: bool

    # --- The search
    # The search goes by single qubits or gates, and in all but the last window on a sample of the settings.
    sampled_windows: bool
    # A qubit with a reversed signal gets a single other start, in the last window.
    one_other_start: bool
    # Nothing is done for the sake of few shots: no start without noise, no rival readings, no dormant terms, no near
    # miss or unresolved rate that is carried along, and no profile of a skewed likelihood.
    plenty_of_shots: bool
    # A candidate is scored on the patches that it touches, since the rest have next to nothing to say about it.
    local_scores: bool
    # The scans of all pairs and triples run once, in the last window, and again only under a misfit.
    late_scans: bool
    # Nuisance parameters are looked for once early, and in the last window if any was found.
    few_nuisance_searches: bool
    # Drift is fitted only if a rough test finds any, and alternates with the model only while it changes much.
    rough_drift: bool


_NONE = Shortcuts(**{field.name: False for field in fields(Shortcuts)})
_ALL = Shortcuts(**{field.name: True for field in fields(Shortcuts)})


def shortcuts(width: int) -> Shortcuts:
    return _ALL if width > TUNING.large_chip else _NONE
