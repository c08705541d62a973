"""The result of a likelihood fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from qiskit.quantum_info import SparsePauliOp

from ..._data.steps import DELAY
from ..._model.lindbladian import Lindbladian
from ..._model.target import BackendV2, Target
from ..._plots.chip_colours import Colouring
from ..._plots.page import Pictures
from ..._report import Result
from ..._results.derived.comparison import Comparison
from ..._results.derived.target import target_for, update_readout
from ..._results.error_bars import Estimate
from ..._results.output import document
from ..._support.words import described
from . import pictures, report
from .attributes import IdleAttributes
from .comparison import Side, compare
from .prediction import predict
from .table import FIGURES
from .target import update_qubits


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LindbladResult(IdleAttributes, Result):
    """A learned Lindbladian with its error bars, as `learn` and `fit` return it. It prints as a report.

    Pauli labels count positions: position i, from the right, is `data.qubits[i]`. Everything else is
    keyed by physical qubit. Units are SI.

    Attributes:
        data: The shots.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> sorted(jump.description for jump in result.jump_operators)
        ['dephasing', 'relaxation']
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store
    _length_unit = DELAY
    _table = FIGURES

    def predict(self, observable: str | SparsePauliOp, prep: str, time: ArrayLike) -> Estimate:
        """The expectation value tr(O e^{tL}(ρ)) after an idle, with slow noise but ideal preparation and readout.

        Its error is the model's, without the shot noise of an experiment. Beyond `window` it is an extrapolation.

        Args:
            observable: A Pauli label or a Hermitian `SparsePauliOp`.
            prep: The initial product state, as a label of `0 1 + - r l`.
            time: The idle time in seconds, or an array of times.

        Returns:
            An `Estimate`. For an array its `value` and `stderr` are arrays, and it can be indexed and iterated.

        Raises:
            ValueError: A label or a time is wrong, or the observable spreads over too many Pauli strings.

        Example:
            >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
            >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
            >>> result = learn(backend, shots=20_000, seed=1)
            >>> result.predict("X", "+", [0, 80e-6]).value.round(1).tolist()
            [1.0, 0.4]
        """
        return predict(self._fit, observable, prep, time)

    def compare(
        self,
        other: LindbladResult | Lindbladian,
        *,
        qubits: Iterable[int] | None = None,
        false_alarm: float = 0.01,
    ) -> Comparison:
        """List what changed significantly from `other` to this result, matching physical qubits.

        Args:
            other: An earlier result, or a model, which is taken as exact.
            qubits: The physical qubit at each position of a model. By default a model of this result's
                width is on `data.qubits`, and a wider one on the qubits 0, 1, ...
            false_alarm: The chance of listing anything at all when nothing has changed.

        Returns:
            The `Comparison`, which prints as a table.

        Raises:
            TypeError: `other` is neither a result nor a model.
            ValueError: The two share no qubit.

        Example:
            >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
            >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
            >>> result = learn(backend, shots=20_000, seed=1)
            >>> result.compare(Lindbladian.from_t1_t2(50e-6, 80e-6)).changes[0].name
            'T1'
        """
        if isinstance(other, Lindbladian):
            before = Side.exact(other, qubits, self.data.qubits)
        elif not isinstance(other, LindbladResult):
            raise TypeError(
                f"Can only compare with a LindbladResult or a Lindbladian, not {described(other)}."
            )
        elif qubits is not None:
            raise ValueError("qubits applies to a Lindbladian only; a result knows its own qubits.")
        else:
            before = Side.of(other)
        return compare(before, Side.of(self), false_alarm)

    def updated_target(self, backend: BackendV2) -> Target:
        """A copy of the backend's target with the measured figures. Undetermined ones stay as published.

        Each qubit gets its `t1_decay` as T1, its `t2_echo` as T2, and its `spam_error` as the error of `measure`. A
        frequency that the backend publishes is moved by the detuning, unless the data were sweeps.

        Args:
            backend: The backend that was measured.

        Returns:
            The target, for `generate_preset_pass_manager(target=...)` or `transpile(target=...)`.

        Raises:
            ValueError: The backend lacks a measured qubit.

        Example:
            >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
            >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
            >>> target = learn(backend, shots=20_000, seed=1).updated_target(backend)
            >>> print(f"{target.qubit_properties[0].t1 * 1e3:.1f} ms")
            0.1 ms
        """
        target = target_for(backend, self.data, self.quality)
        update_qubits(target, self)
        update_readout(target, self)
        return target

    def _sections(self, full: bool) -> list[document.Section]:
        return report.sections(self, full=full)

    def _record(self) -> dict[str, Any]:
        return report.record(self)

    def _links(self) -> Colouring:
        return pictures.links(self)

    def _pictures(self) -> Pictures:
        return pictures.of(self)
