"""The error of a run that stopped, and how the shots received travel with it."""

from pathlib import Path

from .._data.shots import ShotData


class RunError(RuntimeError):
    """A run stopped before its end. The cause is in `__cause__`.

    Attributes:
        data: The shots received, or `None` if there are none.
        checkpoint: The file to pass as `checkpoint=` to resume, or `None`.

    A `KeyboardInterrupt` during a run stays one, and gains the same two attributes.
    """

    data: ShotData | None = None
    checkpoint: Path | None = None


class OverQuota(ValueError):
    """The jobs would take more processor time than the user has left."""

    @classmethod
    def of(cls, shots: int, seconds: float, left: float, fitting: int) -> "OverQuota":
        remedy = f"A budget of {fitting:,} shots fits." if fitting else "No budget fits."
        return cls(
            f"{shots:,} shots need about {seconds:,.0f} s of processor time, but the quota has "
            f"{left:,.0f} s left. {remedy}"
        )


def with_shots(
    error: BaseException, what: str, data: ShotData | None, checkpoint: Path | None
) -> BaseException:
    """The exception to raise in place of `error`, which stopped `what`."""
    kept = "No shots were received." if data is None else f"{data.total_shots:,} shots were received."
    if checkpoint is not None:
        kept += f" Repeat the call with the checkpoint {checkpoint} to resume."
    if isinstance(error, Exception):
        # Qiskit's errors print in quotes, and keep the plain text in `message`.
        reason = str(getattr(error, "message", None) or error).rstrip(". ") or "no reason given"
        cause = ", ".join([reason, *getattr(error, "__notes__", ())])
        stopped: BaseException = RunError(f"{what} stopped ({type(error).__name__}: {cause}). {kept}")
        stopped.__cause__ = error
    else:
        stopped = error
        stopped.add_note(kept)
    vars(stopped).update(data=data, checkpoint=checkpoint)
    if data is not None:
        stopped.add_note("The shots are in this exception's .data; at a prompt, that is sys.last_value.data.")
    return stopped
