"""One model of a layer's error, ready to answer requests.

It grows the observables' light cones among the terms of the toggling frame, and runs the two kernels on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..light_cone import Cones, Room, TermTable, grow_cones, too_wide
from ..overlap import States
from ..requests import Batch, Request, Response
from .averaging import Averages
from .responses import NO_SLOPE, Sequences, Wanted, derivatives, exact_means
from .stepping import Stages

_NO_ECHO = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Propagator:
    table: TermTable
    # The terms as the growth of a cone takes them.
    sizes: NDArray[np.float64]
    room: Room
    sequences: Sequences
    stages: Stages
    # None if only the means are wanted.
    averages: Averages | None
    wanted: Wanted
    # For each term of the toggling frame, a term of the model that moves it, or −1.
    owners: NDArray[np.int64]

    def respond(self, requests: Sequence[Request], states: States, *, means: bool = True) -> list[Response]:
        """Without `means`, which cost most, it gives only the derivatives by the terms."""
        observables = [request.observable for request in requests]
        tilted = self.sequences.measurement.faulty
        cones = grow_cones(self.table, self.sizes, observables, tilted, _NO_ECHO, self.room)
        order = np.concatenate([np.argsort(self._ranks[rows], kind="stable") for _, rows in requests])
        common = Cones.of(cones), Batch.of(requests), order, self.sequences

        # With all depths at zero, nothing is stepped.
        sequences = self.sequences if means else self.sequences._replace(depths=0 * self.sequences.depths)
        exact = exact_means(*common[:3], sequences, self.stages, states, self.room.tolerance)
        if len(exact) < len(requests):
            raise too_wide(observables[len(exact)])
        by_terms = None if self.averages is None else derivatives(*common, self.averages, states, self.wanted)

        responses = []
        for i, (cone, (values, jacobian, columns, qubits)) in enumerate(zip(cones, exact, strict=True)):
            moves = self.wanted.parameters[columns] & (np.abs(jacobian) > NO_SLOPE).any(axis=0)
            jacobian = jacobian.compress(moves, axis=1)
            columns = columns[moves]
            if by_terms:
                jacobian = np.concatenate([jacobian, by_terms[i][0]], axis=1)
                columns = np.concatenate([columns, by_terms[i][1]])
            terms = self.owners[cone.terms]
            work = len(cone.entries) * (10 + 3 * self.room.horizon)
            responses.append(Response(values, jacobian, columns, terms[terms >= 0], qubits, work))
        return responses

    @cached_property
    def _ranks(self) -> NDArray[np.int64]:
        """A key that sorts the settings as the kernels take them."""
        sequences = self.sequences
        beyond = sequences.depths[sequences.rungs] % sequences.frames.period
        return beyond * (sequences.patterns.max() + 1) + sequences.patterns
