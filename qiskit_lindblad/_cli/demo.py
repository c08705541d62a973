"""`qiskit-lindblad demo`."""

import math
from argparse import Namespace
from collections.abc import Iterator

from .._experiments.idle.result import LindbladResult
from .._learn import learn
from .._model.lindbladian import Lindbladian
from .._pauli.labels import Z, to_label
from .._results.error_bars import Estimate
from .._results.output import units
from .._results.output.document import Section, to_text
from .._simulation.simulator import LindbladSimulator

_T1 = (140e-6, 190e-6, 110e-6)
_T2 = (100e-6, 150e-6, 80e-6)
_DETUNING = (9e3, -13e3, 6e3)
_COUPLED = {(0, 1): 32e3, (1, 2): 41e3}
_HIDDEN = {(0, 2): 2e3}
_READOUT_ERROR = 0.015


def execute(options: Namespace) -> None:
    width = len(_T1)
    fields = {to_label([(qubit, Z)], width): math.pi * hertz for qubit, hertz in enumerate(_DETUNING)}
    shifts = {
        to_label([(qubit, Z) for qubit in pair], width): math.pi * hertz / 2
        for pair, hertz in (_COUPLED | _HIDDEN).items()
    }
    truth = Lindbladian.from_t1_t2(_T1, _T2, hamiltonian=fields | shifts)
    backend = LindbladSimulator(truth, readout_error=_READOUT_ERROR, coupling_map=[list(p) for p in _COUPLED])
    result = learn(backend, shots=options.shots, seed=options.seed, progress=not options.quiet)

    story = (
        "A simulated chain of three transmons, 0 - 1 - 2, whose ends share a weak coupling that the coupling "
        "map does not show. The learner sees shots only, and is not told which terms to look for."
    )
    table = [("", "true", "learned", "off by"), *_rows(result)]
    print(to_text([Section("Demo", remarks=[story])]), result, sep="\n\n", end="\n\n")
    print(to_text([Section("Learned beside true values", table)]))


def _rows(result: LindbladResult) -> Iterator[tuple[str, ...]]:
    for pair, hertz in (_HIDDEN | _COUPLED).items():
        name = f"ZZ {pair[0]}-{pair[1]}" + (" (hidden)" if pair in _HIDDEN else "")
        yield _row(name, hertz, result.zz.get(pair), "Hz")
    for name, truths, learned, unit in (
        ("detuning", _DETUNING, result.detuning, "Hz"),
        ("T1", _T1, result.t1_decay, "s"),
        ("T2", _T2, result.t2_echo, "s"),
    ):
        for qubit, truth in enumerate(truths):
            yield _row(f"{name} {qubit}", truth, learned[qubit], unit)


def _row(name: str, truth: float, learned: Estimate[float] | None, unit: str) -> tuple[str, ...]:
    true = units.show_number(truth, unit, 3)
    if learned is None or not 0 < abs(learned.value) < math.inf:
        return name, true, "not found", ""
    return name, true, units.show(learned, unit), f"{(learned.value - truth) / learned.stderr:+.1f} σ"
