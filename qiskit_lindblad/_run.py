"""The flow of every run: check the arguments, measure round by round, and analyse."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ._data.shots import ShotData
from ._estimator import warm_up
from ._estimator.arguments import FitArguments
from ._execution.budget import Budget
from ._execution.ibm import BILLED_SESSION
from ._execution.rehearsal import check_quota
from ._execution.runner import Runner
from ._support.checks import check_flag

_Result = TypeVar("_Result")
_Arguments = TypeVar("_Arguments", bound=FitArguments)


def measure_and_analyse(
    budget: Budget,
    runner: Runner,
    analysis: _Arguments,
    analyse: Callable[[_Arguments, ShotData], _Result],
    *,
    fit: bool,
) -> _Result | ShotData:
    """Whatever can be refused is refused before the first shot. Without `fit` the shots are returned."""
    analysis._check_width(len(runner.device.qubits))
    # Choosing the next round takes a fit too.
    with analysis._working():
        check_quota(runner, budget)
        if check_flag(fit, "fit") and runner.is_billed_while_idle():
            warnings.warn(BILLED_SESSION, stacklevel=3)
        runner.while_queued = partial(warm_up.start, budget.workload.length_unit)
        if fit:
            # The fits between the rounds come first, and would compile on one core only.
            runner.while_queued()
        data = budget.spend(runner)
    if not fit:
        return data
    with runner.guard("The analysis"):
        return analyse(analysis, data)
