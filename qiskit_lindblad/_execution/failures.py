"""What an error means for a job: wait and ask again, run it again, or give its shots up."""

import re
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from qiskit.providers import JobError, JobTimeoutError

from .backends import RUNTIME, is_a, lookup

FAILED = ("ERROR", "CANCELLED")
# Providers share no exception classes, but they name theirs alike.
_PASSING = re.compile("RateLimit|TooManyRequests|Timeout|Unavailable|BadGateway|Internal(System|Server)")
_TOO_SOON = re.compile("RateLimit|TooManyRequests")
_REFUSED_ACCESS = re.compile("Auth|Credential|Account|ApiKey|APIKey|Token|Forbidden|Permission")
_MISSING_JOB = re.compile("(Job|Task|Result|Resource|^)NotFound|NoSuchJob|UnknownJob")
# Words count only for an error that has neither a status nor a telling type.
_ACCESS_WORDS = re.compile(r"api[ _-]?key|token|credential|account|unauthori[sz]ed", re.IGNORECASE)
_UNKNOWN_JOB = re.compile(
    r"\b(job|task|result)s?\b.*(not found|does not exist)|(no such|unknown) (job|task)|no results",
    re.IGNORECASE,
)
_TOO_LONG = re.compile(
    r"(?=.*(circuit|delay|schedule))(?=.*(too long|longer than|(duration|\bT2\b).*(exceed|limit|max)"
    r"|(exceed|limit|max).*(duration|\bT2\b)))",
    re.IGNORECASE | re.DOTALL,
)


class EmptyResult(RuntimeError):
    """A job is done, and its result holds no shots."""


class UnreadableResult(ValueError):
    """A job is done, and its result does not fit the circuits that were sent."""


def status(handle: Any) -> str | None:
    """The name of a job's state, such as "DONE"; `None` if it cannot be read."""
    try:
        state = handle.status()
    except Exception:
        return None
    return getattr(state, "name", state)


def has_failed(handle: Any, error: Exception) -> bool:
    """Whether a job whose `result()` raised `error` did not run to its end."""
    final = ("RuntimeInvalidStateError", "RuntimeJobMaxTimeoutError")
    if isinstance(error, JobError | CancelledError) and not is_transient(error):
        return True
    if any(is_a(error, f"{RUNTIME}.exceptions", name) for name in final):
        return True
    # Even a dropped connection is final for a job that ran in a thread: it keeps the error for good.
    return status(handle) in FAILED


def is_transient(error: Exception) -> bool:
    """Whether `error` is about reaching a job, not about the job."""
    if code := _http_status(error):
        return code in (408, 429) or code >= 500
    return any(
        isinstance(link, OSError | JobTimeoutError)
        or is_a(link, f"{RUNTIME}.api.exceptions", "ApiError")
        or _PASSING.search(type(link).__name__)
        for link in _chain(error)
    )


def is_rate_limited(error: Exception) -> bool:
    """Whether a request was refused because too many came before it."""
    if code := _http_status(error):
        return code == 429
    return any(_TOO_SOON.search(type(link).__name__) for link in _chain(error))


def is_gone(error: Exception) -> bool:
    """Whether the provider answered that it has no such job, or no shots for it.

    Its shots are then given up, so an error about anything else that was not found must not count.
    """
    names = [type(link).__name__ for link in _chain(error)]
    if any(map(_REFUSED_ACCESS.search, names)):
        return False
    if code := _http_status(error):
        return code in (404, 410)
    if is_transient(error) or isinstance(error, ImportError):
        return False
    if isinstance(error, EmptyResult):
        return True
    if _ACCESS_WORDS.search(str(error)):
        return False
    return bool(_MISSING_JOB.search(names[0]) or _UNKNOWN_JOB.search(str(error)))


def is_garbled(handle: Any, error: Exception) -> bool:
    """Whether a job is done, and its result makes no sense to the provider's client or to us."""
    decoding = isinstance(error, ValueError | LookupError | TypeError) and not is_transient(error)
    return isinstance(error, UnreadableResult) or (decoding and status(handle) == "DONE")


def is_too_long(error: Exception) -> bool:
    """Whether a device refused a circuit for its duration. No backend publishes that limit."""
    return not is_transient(error) and bool(_TOO_LONG.match(str(error)))


def _http_status(error: Exception) -> int | None:
    paths = "status_code", "response.status_code", "status", "http_status"
    codes = (lookup(link, path) for link in _chain(error) for path in paths)
    return next((code for code in codes if isinstance(code, int) and 400 <= code < 600), None)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """The error and those that it was translated from, but none that the caller merely happens to handle."""
    while error is not None:
        yield error
        error = error.__cause__ or (error.__context__ if error.__suppress_context__ else None)
