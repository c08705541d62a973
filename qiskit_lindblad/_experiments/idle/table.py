"""The figures of idle qubits."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ..._noise.terms import Kind
from ..._results.derived.terms import reading_order
from ..._results.error_bars import Estimate
from ..._results.finding import Finding
from ..._results.table import SPAM_ERROR, SPAM_PARTS, Figure, Per, Value, findings
from .attributes import IdleAttributes

# The ratio of two error bars, from which the same value is worth showing twice.
_FAR_BETTER = 2.0


def _has_own_t2_star(result: IdleAttributes) -> bool:
    return bool(result.slow_noise) or any(
        _adds_to(result.t2_star[q], result.t2_echo[q]) for q in result.qubits
    )


def _adds_to(star: Estimate[float], echo: Estimate[float]) -> bool:
    """Whether T2* is known, and either differs from the echo time or is known far better."""
    if math.isinf(star.stderr):
        return False
    return echo.stderr > _FAR_BETTER * star.stderr or abs(star.value - echo.value) > star.stderr / 2


def _readout_flips(result: IdleAttributes) -> Iterator[Value]:
    for qubit, flips in result.readout_flips.items():
        for name, flip in zip(("P(1|0)", "P(0|1)"), flips, strict=True):
            yield Value(f"{name}[{qubit}]", (qubit,), flip)


def _slow_noise(result: IdleAttributes) -> Iterator[Value]:
    for qubit, noise in result.slow_noise.items():
        yield Value(f"{noise.shape}[{qubit}]", (qubit,), noise.frequency)
        if noise.gaussian:
            yield Value(f"gaussian[{qubit}]", (qubit,), noise.gaussian)


def _flaws(result: IdleAttributes, *, drifting: bool) -> Iterator[Finding]:
    return (flaw for flaw in result.flaws if flaw.description.startswith("drift") == drifting)


def _jumps(result: IdleAttributes) -> Iterator[Value]:
    return (Value(jump.formula, jump.qubits, jump.rate) for jump in result.jump_operators)


def _terms(result: IdleAttributes, *, coherent: bool) -> Iterator[Value]:
    for term in sorted(result._found.index, key=reading_order):
        if (term.kind == Kind.HAMILTONIAN) == coherent:
            yield Value(term.named(), term.support, result._terms.estimate(term))


def _time_offset(result: IdleAttributes) -> Iterator[Value]:
    yield Value("time_offset", (), result.time_offset)


def _lifetime(key: str, title: str, **options: Any) -> Figure:
    """`comparison.py` tests these through the terms, which says what a term that one run lacks could do to them."""
    return Figure(key, title, "s", Per.QUBIT, is_lifetime=True, is_compared=False, **options)


def _items(key: str, title: str, unit: str, read: Callable[[Any], Iterator[Value]], **options: Any) -> Figure:
    return Figure(key, title, unit, Per.ITEM, read, is_placed=True, is_compared=False, **options)


READOUT_FLIPS = _items("readout_flip", "readout flip", "", _readout_flips, is_spam_part=True)

FIGURES = (
    _lifetime("t1_decay", "T1", is_headline=True),
    _lifetime("t1", "Lindbladian's T1", is_placed=True),
    _lifetime("t2", "Lindbladian's T2", is_placed=True),
    _lifetime("t2_echo", "T2 echo", is_headline=True),
    _lifetime("t2_star", "T2*", is_headline=True, matters=_has_own_t2_star),
    Figure("detuning", "detuning", "Hz", Per.QUBIT, is_headline=True, is_compared=False),
    SPAM_ERROR,
    *SPAM_PARTS,
    READOUT_FLIPS,
    Figure("zz", "ZZ shift", "Hz", Per.PAIR, is_placed=True, is_headline=True, is_compared=False),
    _items("slow_noise", "slow noise", "Hz", _slow_noise),
    findings("flaw", partial(_flaws, drifting=False)),
    findings("drift", partial(_flaws, drifting=True)),
    _items("jump", "jump", "1/s", _jumps, is_tracked=False),
    _items("hamiltonian", "Hamiltonian term", "rad/s", partial(_terms, coherent=True)),
    _items("dissipator", "dissipator term", "1/s", partial(_terms, coherent=False)),
    _items("time_offset", "time offset", "s", _time_offset, is_tracked=False),
)
