"""The other generators that an observable is propagated under, beside the model's own.

They are those of relaxation rates that fluctuate (`rate_mixture.py`), and those of jobs that drift (`drifting.py`).
Each takes a lane, which holds the exact difference that it makes. The means are then summed from those lanes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array2, kernel
from .drifting import Drifting, add_drift, follow_relaxation, variance_drift
from .propagation import Delays
from .rate_mixture import NODES, RateMixture, add_mixture
from .requests import Request, Response
from .vectors import LANES


class Variants(NamedTuple):
    """Those of one light cone: the nodes of each of the mixture's `members`, padding, and the jobs if any `drifts`."""

    members: list[int]
    drifts: bool
    # What each adds to the cone's terms, as `[term, lane]`.
    changes: NDArray[np.float32]

    @classmethod
    def on(cls, terms: NDArray[np.int64], drifting: Drifting, mixture: RateMixture) -> "Variants":
        drifts = bool(len(drifting.epochs) and drifting.terms.take(terms).any())
        if not (drifts or len(mixture.columns)):
            return _NONE
        owners = mixture.members.take(terms)
        members = [member for member in dict.fromkeys(owners.tolist()) if member >= 0]
        node_lanes = -(-len(members) * NODES // LANES) * LANES
        changes = np.zeros((len(terms), node_lanes + LANES * drifts), np.float32)
        for place, member in enumerate(members):
            own = owners == member
            changes[own, place * NODES : (place + 1) * NODES] = mixture.steps[terms[own]]
        if drifts:
            changes[:, node_lanes:] = drifting.by_job[terms]
        return cls(members, drifts, changes)

    def add_to(
        self,
        response: Response,
        request: Request,
        end: int,
        drifting: Drifting,
        mixture: RateMixture,
        delays: Delays,
    ) -> None:
        """Complete, in place, a `response` in whose Jacobian the lanes of these variants reach to `end`."""
        if not (self.members or self.drifts):
            return
        add_variants(
            drifting,
            mixture,
            delays,
            np.array(request.observable),
            request.rows,
            np.array(self.members, np.int64),
            end - self.changes.shape[1],
            end - LANES if self.drifts else -1,
            response.means,
            response.jacobian,
            response.columns,
        )


_NONE = Variants([], False, np.empty((0, 0), np.float32))


@kernel
def add_variants(
    drifting: Drifting,
    mixture: RateMixture,
    delays: Delays,
    letters: Array2[np.int64],
    rows: NDArray[np.int64],
    members: NDArray[np.int64],
    first_node: int,
    first_job: int,
    means: NDArray[np.float64],
    jacobian: Array2[np.float32],
    columns: NDArray[np.int64],
) -> None:
    """`first_node` and `first_job` are lanes of the Jacobian. The latter is −1 if nothing drifts."""
    for lane in range(len(members) * NODES):
        columns[first_node + lane] = mixture.columns[members[lane // NODES], 0]
    nodes = first_node, first_node + len(members) * NODES
    follow_relaxation(drifting, mixture, delays, letters, rows, jacobian, columns, nodes)
    if first_job >= 0:
        add_drift(drifting, means, jacobian, first_job, columns[:first_node], rows)
    for place, member in enumerate(members):
        added = variance_drift(drifting, mixture.columns[member, 0], rows)
        add_mixture(mixture, member, first_node + place * NODES, added, means, jacobian, columns)
