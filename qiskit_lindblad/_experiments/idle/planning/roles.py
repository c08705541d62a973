"""Settings for a chip of any size: each qubit's role is drawn by what it and its partners gain."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...._data.settings import Settings
from ...._kernels import kernel
from ...._pauli.labels import X, Y, Z
from ...._tuning import TUNING
from .information import ONE, SUPERPOSED, Table, is_refocused


def choose_roles(
    tables: dict[int, Table],
    settings: Settings,
    spent: NDArray,
    echoed: NDArray[np.bool_],
    offered: NDArray,
    shots: int,
    rng: np.random.Generator,
) -> NDArray[np.int64]:
    """Change random `settings` in place on the qubits with a table. Return each one's delay, by its index in those.

    `spent` is the uniformly random shots at each delay, `echoed` its echoes, and `offered` lists the delays to choose
    from.
    """
    choice = _Choice(tables, settings.width, spent, offered, rng)
    count = len(settings)
    batches = [
        choice.add(len(part), shots, count)
        for part in np.array_split(np.arange(count), min(TUNING.role_batches, count))
    ]
    delays, roles = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    served = np.isin(np.arange(settings.width), list(tables))
    along = served & (roles != SUPERPOSED)
    across = served & (roles == SUPERPOSED)
    settings.axes[along] = Z
    settings.bases[along] = Z
    settings.signs[along] = roles[along] == ONE
    settings.axes[across], settings.bases[across] = rng.choice([X, Y], (2, across.sum()))
    for qubit, table in tables.items():
        matched = is_refocused(echoed, qubit, table.partners)[delays]
        settings.bases[matched, qubit] = settings.axes[matched, qubit]
    return delays


class _Choice:
    """The information of the batches so far, and the next batch."""

    def __init__(
        self, tables: dict[int, Table], width: int, spent: NDArray, offered: NDArray, rng: np.random.Generator
    ) -> None:
        self.width = width
        self.offered = offered
        self.rng = rng
        self.count = 0
        self.uniform = {
            q: table.information(spent[:, None, None] * _uniform_shares(table)) for q, table in tables.items()
        }
        self.tables = {q: replace(table, slopes=table.slopes[offered]) for q, table in tables.items()}
        self.chosen = {q: 0 * information for q, information in self.uniform.items()}
        # A qubit's entry in its own table, or in a partner's, moves by a stride when its role rises by one.
        sizes = np.zeros(width, np.int64)
        sizes[list(tables)] = [3 ** (1 + len(table.partners)) for table in tables.values()]
        self.starts = np.append(0, np.cumsum(sizes))
        links = [
            (q, owner, 3**j)
            for owner, table in tables.items()
            for j, q in enumerate((owner, *table.partners))
        ]
        self.links = np.array(sorted(links))
        self.link_starts = np.searchsorted(self.links[:, 0], np.arange(width + 1))

    def add(self, count: int, shots: int, whole: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The delays and the roles of `count` more settings, of the `whole` number."""
        # The batches so far stand for the whole round. At first that would overrate what the few of them show.
        scale = whole / (self.count + 2 * count)
        gains = np.zeros((len(self.offered), self.starts[-1]), np.float32)
        for q, table in self.tables.items():
            own = table.gains(self.uniform[q] + scale * self.chosen[q])
            gains[:, self.starts[q] : self.starts[q + 1]] = own.reshape(len(own), -1)
        trials = -(-TUNING.trial_qubits // self.width)
        best = int(np.argmax([own[self._draw(own, trials)[1]].sum() for own in gains]))
        roles, entries = self._draw(gains[best], count)
        counts = np.zeros(gains.shape)
        counts[best] = shots * np.bincount(entries.ravel(), minlength=self.starts[-1])
        for q, table in self.tables.items():
            self.chosen[q] += table.information(
                counts[:, self.starts[q] : self.starts[q + 1]].reshape(len(gains), -1, 3)
            )
        self.count += count
        return np.full(count, self.offered[best]), roles

    def _draw(self, gains: NDArray, count: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Good roles `[setting, qubit]`, and each table's entry for them."""
        # Random roles are mostly superposed, as those of the qubits without a table remain.
        roles = self.rng.integers(6, size=(count, self.width)).clip(max=SUPERPOSED)
        noise = self.rng.random((count, self.width, TUNING.most_alternations))
        return roles, _improve(roles, gains, self.starts, self.links, self.link_starts, noise)[
            :, list(self.tables)
        ]


def _uniform_shares(table: Table) -> NDArray[np.float64]:
    """The share `[pattern, role]` of uniformly random settings that have each pattern, and a basis to suit the role."""
    shares: NDArray = np.ones(1)
    for _ in table.partners:
        shares = np.kron([1 / 6, 1 / 6, 2 / 3], shares)
    return np.outer(shares, [1 / 18, 1 / 18, 4 / 9])


@kernel
def _improve(
    roles: NDArray, gains: NDArray, starts: NDArray, links: NDArray, link_starts: NDArray, noise: NDArray
) -> NDArray:
    """Redraw each qubit's role given the others, ever more surely the best. Return the entries `[setting, qubit]`.

    Where gains are alike the draw stays random, so distant qubits meet in every combination.
    """
    entries = np.empty(roles.shape, np.int64)
    totals = np.empty(3)
    for row in range(len(roles)):
        own = roles[row]
        at = entries[row]
        for qubit in range(len(own)):
            at[qubit] = starts[qubit]
        for k in range(len(links)):
            at[links[k, 1]] += links[k, 2] * own[links[k, 0]]
        for sweep in range(noise.shape[2]):
            for qubit in range(len(own)):
                if starts[qubit] == starts[qubit + 1]:
                    continue
                for role in range(3):
                    totals[role] = 1e-300
                    for k in range(link_starts[qubit], link_starts[qubit + 1]):
                        totals[role] += gains[at[links[k, 1]] + links[k, 2] * (role - own[qubit])]
                best = max(totals[0], totals[1], totals[2])
                for role in range(3):
                    totals[role] /= best
                    for _ in range(sweep + 2):
                        totals[role] *= totals[role]
                drawn = noise[row, qubit, sweep] * (totals[0] + totals[1] + totals[2])
                role = int(drawn > totals[0]) + int(drawn > totals[0] + totals[1])
                for k in range(link_starts[qubit], link_starts[qubit + 1]):
                    at[links[k, 1]] += links[k, 2] * (role - own[qubit])
                own[qubit] = role
    return entries
