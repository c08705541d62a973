"""What the settings alone leave undetermined, and what to measure to mend it."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._inference.parameters.terms import Term
from .._inference.sweeps.first_guess import Guess
from .._pauli.labels import LETTERS
from .._support.words import listed
from .phrases import Remark, name_qubits, name_terms, name_time


def _has_one_preparation(settings: Settings) -> bool:
    return bool((settings.axes == settings.axes[0]).all() and (settings.signs == settings.signs[0]).all())


def delay_gaps(settings: Settings) -> list[str]:
    """A sentence if the delays are too few to show a rate or a frequency."""
    delays = np.unique(settings.times[settings.times > 0])
    if not len(delays):
        return ["Every delay is zero, so no term is determined. Measure at several longer delays."]
    if len(delays) > 1:
        return []
    rates = "" if (settings.times == 0).any() else ", and decay cannot be told from readout error"
    return [
        f"There is a single time above zero, {name_time(delays[0], settings)}: frequencies are undetermined up to "
        f"whole turns{rates}. Measure at t = 0 and at several shorter delays."
    ]


def design_gaps(settings: Settings, qubits: Sequence[int]) -> list[str]:
    """One sentence for each way in which `settings` cannot tell all Lindbladians apart."""
    gaps = delay_gaps(settings)
    waited = settings.take(settings.times > 0)
    if not len(waited):
        return gaps
    if waited.echoes.all():
        gaps.append(
            "Every delay has an echo, which cancels detunings and half of all terms. Measure without one too."
        )

    bloch = (waited.axes[:, :, None] == np.arange(1, 4)) * (
        1 - 2 * waited.signs[:, :, None].astype(np.float32)
    )
    bloch -= bloch.mean(axis=0)
    flat = [
        q for q in range(settings.width) if np.linalg.matrix_rank(bloch[:, q].T @ bloch[:, q], rtol=1e-5) < 3
    ]
    if _has_one_preparation(waited):
        gaps.append(
            "One preparation is not enough to tell which terms are present: many Lindbladians move one state alike. "
            "Prepare each qubit at random in 0, 1, +, -, r and l, or give the terms as start= with search=False."
        )
    elif flat:
        gaps.append(
            f"The preparations of {name_qubits(flat, qubits)} do not span the Bloch sphere, so fields, couplings and "
            "rates along the missing axes are undetermined. Prepare each qubit at random in 0, 1, +, -, r and l."
        )
    elif tied := _tied(bloch[:: len(bloch) // 5000 + 1]):
        gaps.append(
            f"The preparations of {name_qubits(tied, qubits)} are tied to each other, so it is undetermined which "
            "qubit a coupling joins. Choose each qubit's preparation independently."
        )

    lacking: dict[str, list[int]] = {}
    for q in range(settings.width):
        missing = [LETTERS[code] for code in (1, 2, 3) if not (waited.bases[:, q] == code).any()]
        if missing:
            lacking.setdefault(" or ".join(missing), []).append(q)
    gaps += [
        f"No setting measures {name_qubits(members, qubits)} in the basis {missing}, so terms that move only those "
        "components are undetermined. Measure each qubit in X, Y and Z."
        for missing, members in lacking.items()
    ]
    return gaps or _joint_gaps(waited, qubits)


def sweep_remarks(
    guess: Guess, found: Collection[Term], qubits: Sequence[int], *, decays: bool
) -> Iterator[Remark]:
    """`found` holds the terms that the sweeps determine, and `decays` says whether they determine any T2."""
    yield Remark(
        "These sweeps are too narrow for a search, so only the expected terms were fitted, and those that no sweep "
        "shows are undetermined. Noise is taken to be symmetric about Z, and a detuning holds the ZZ shifts of "
        "neighbours that were not varied. For a search, prepare each qubit at random in 0, 1, +, -, r and l, and "
        "measure it in X, Y and Z.",
        warns=False,
    )
    if not (found or decays):
        yield Remark("The sweeps determine no term. Measure more shots, at delays on the qubits' time scale.")
    if names := name_terms(sorted(guess.signless.intersection(found)), qubits):
        yield Remark(
            f"The sign of {listed(names)} is open, since one quadrature shows only the size of a frequency. "
            "Measure in both X and Y.",
            warns=False,
        )
    if names := name_terms(sorted(guess.by_convention.intersection(found)), qubits):
        yield Remark(
            f"The fringes fit two values of {listed(names)}, on either side of the virtual detuning. "
            "The smaller is given.",
            warns=False,
        )


def aliasing_note(delays: NDArray[np.float64]) -> str | None:
    """A remark if the `delays` above zero are all multiples of the shortest."""
    steps = np.unique(delays) / delays.min(initial=np.inf)
    if len(steps) < 2 or np.abs(steps - steps.round()).max() > 0.01:
        return None
    return (
        f"All delays are multiples of {delays.min() * 1e6:.3g} µs, so frequencies are known only up to multiples of "
        f"{float(f'{1e-3 / delays.min():.3g}'):g} kHz. Unevenly spaced delays would rule out aliasing."
    )


def _joint_gaps(settings: Settings, qubits: Sequence[int]) -> list[str]:
    """Gaps that remain although each qubit has every preparation and every basis."""
    gaps = []
    turned = ((settings.bases != settings.axes) & (settings.bases > 0)).any(axis=0)
    if not turned.all():
        gaps.append(
            f"No setting measures {name_qubits(np.flatnonzero(~turned), qubits)} across the prepared axis, so the "
            "signs of fields and couplings are undetermined. Choose the bases independently of the preparations."
        )
    measured = (settings.bases > 0).astype(np.float32)
    if len(apart := np.argwhere(measured.T @ measured == 0)):
        gaps.append(
            f"Some pairs, such as {name_qubits(apart[0], qubits)}, are never measured in the same shot, so noise that "
            "they share is undetermined and counts as their own. Measure the qubits together."
        )
    return gaps


def _tied(bloch: NDArray) -> list[int]:
    """The qubits with a centred Bloch component `[row, qubit, axis]` that follows another qubit's."""
    width, columns = bloch.shape[1], bloch.reshape(len(bloch), -1)
    columns = columns / np.sqrt((columns**2).sum(axis=0) + 1e-30)
    correlation = np.abs(columns.T @ columns).reshape(width, 3, width, 3).max(axis=(1, 3))
    np.fill_diagonal(correlation, 0)
    return np.flatnonzero(correlation.max(axis=1) > 0.999).tolist()
