"""The factor that slow noise in the ZZ shifts puts on an observable.

Each pair with such noise contributes by itself. `_noise/coupling_noise.py` has the formula.
"""

from collections import defaultdict

import numpy as np

from .._data.scaled_settings import ScaledSettings
from .._noise.coupling_noise import COUPLING_NOISE, coupling_factor
from .._pauli.labels import Z
from .model import Model
from .requests import Request, Response


class CouplingNoise:
    def __init__(self, model: Model, settings: ScaledSettings) -> None:
        self._model = model
        self._settings = settings
        # For each qubit, its partners with the parameter of each pair.
        self._partners = defaultdict[int, dict[int, int]](dict)
        for column in model.columns(COUPLING_NOISE).tolist():
            a, b = model.supports[column]
            self._partners[a][b] = self._partners[b][a] = column

    def applied(self, request: Request, response: Response) -> Response:
        if not self._partners:
            return response
        transverse = [qubit for qubit, code in request.observable if code != Z]
        felt = [
            (qubit, partner, column)
            for qubit in transverse
            for partner, column in self._partners.get(qubit, {}).items()
            if partner not in transverse
        ]
        if not felt:
            return response
        qubits, partners, columns = np.array(felt).T
        echoed = self._settings.echoed
        rows = request.rows[:, None]
        times = self._settings.times[rows] * (echoed[rows, qubits] == echoed[rows, partners])
        factor = coupling_factor(self._model.values[columns], times).prod(axis=1)
        means = response.means * factor
        return response._replace(
            means=means,
            jacobian=np.hstack(
                [response.jacobian * factor[:, None].astype(np.float32), -2 * times**2 * means[:, None]],
                dtype=np.float32,
            ),
            columns=np.append(response.columns, columns),
        )
