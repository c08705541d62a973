"""Waiting for a service: pacing the submissions, gentle polling, and asking again after errors that pass."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from .backends import RUNTIME, is_a
from .failures import FAILED, has_failed, is_gone, is_rate_limited, is_transient

_T = TypeVar("_T")

# All in seconds. A poll follows a tenth of the wait so far, so that it delays a run by little.
_SHORTEST_PAUSE = 1.0
_LONGEST_POLL = 15.0
_LONGEST_BACK_OFF = 60.0
# An outage is sat out for as long as the run has already queued, within these bounds.
_LEAST_PATIENCE = 60.0
_MOST_PATIENCE = 1800.0
# A call that blocked for this long was in touch with the service before it failed.
_LONG_CALL = 600.0
# IBM accepts five submissions a minute from a user. The second more allows for its clock.
_SUBMISSIONS = 5
_MINUTE = 61.0
# The user's other programs can fill that allowance too, so a refusal is met with a few whole minutes of patience.
_MOST_REFUSALS = 10

# When this process last submitted to IBM, whichever run it was for.
SUBMITTED = deque[float](maxlen=_SUBMISSIONS)


def submit_patiently(submit: Callable[[], _T], *, find: Callable[[], _T | None], paced: bool) -> _T:
    """Submit a job, and try again while the service refuses it for coming too soon.

    Args:
        find: Looks for the job by its tag. A proxy may have answered for a service that did accept it.
        paced: Whether to keep within IBM's rate from the start.
    """
    refusals = 0
    while True:
        if (
            paced
            and len(SUBMITTED) == _SUBMISSIONS
            and (pause := SUBMITTED[0] + _MINUTE - time.monotonic()) > 0
        ):
            time.sleep(min(pause, _MINUTE))
        try:
            return submit()
        except Exception as error:
            if not is_rate_limited(error) or refusals == _MOST_REFUSALS:
                raise
        finally:
            if paced:
                SUBMITTED.append(time.monotonic())
        refusals += 1
        time.sleep(_MINUTE)
        if (accepted := Waiter().retried(find)) is not None:
            return accepted


class Waiter:
    """The patience of one round, which its jobs share."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._slept = 0.0
        # After one job has sat out an outage in vain, the others get a single try each.
        self._given_up = False

    def result(self, handle: Any) -> Any:
        """The result of a job, once it has finished."""
        if _polls_by_itself(handle):
            while self.retried(lambda: _name(handle.status())) not in ("DONE", *FAILED):
                self._sleep(min(max(self._waited / 10, _SHORTEST_PAUSE), _LONGEST_POLL))
        return self.retried(handle.result, final=lambda error: has_failed(handle, error))

    def retried(self, call: Callable[[], _T], final: Callable[[Exception], bool] = lambda _: False) -> _T:
        """The value of `call`, which must be safe to repeat."""
        patience = min(max(self._waited, _LEAST_PATIENCE), _MOST_PATIENCE)
        failures = 0
        outage = 0.0
        while True:
            began = time.monotonic()
            try:
                value = call()
            except Exception as error:
                if time.monotonic() - began > _LONG_CALL:
                    failures = 0
                    outage = 0.0
                    patience = _MOST_PATIENCE
                # A service may not list a job yet that it has just accepted, so "not found" is asked twice.
                if not (is_transient(error) or (is_gone(error) and not failures)) or final(error):
                    raise
                if self._given_up or outage >= patience:
                    self._given_up = True
                    raise
            else:
                self._given_up = False
                return value
            pause = min(_SHORTEST_PAUSE * 2**failures, _LONGEST_BACK_OFF)
            failures = failures + 1
            outage = outage + pause
            self._sleep(pause)

    @property
    def _waited(self) -> float:
        return max(time.monotonic() - self._start, self._slept)

    def _sleep(self, seconds: float) -> None:
        time.sleep(seconds)
        self._slept += seconds


def _polls_by_itself(handle: Any) -> bool:
    """Whether `result()` would ask a server many times a second, or give up while the job still queues."""
    job = getattr(handle, "native", handle)
    return is_a(job, RUNTIME, "RuntimeJobV2") or is_a(job, "iqm.qiskit_iqm.iqm_job", "IQMJob")


def _name(state: Any) -> str:
    return getattr(state, "name", state)
