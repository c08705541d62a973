"""The command line. Nothing heavy is imported until a command needs it."""

import codecs
import io
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Sequence
from importlib import import_module

from .arguments import PROGRAM, parser
from .held import held_stderr

_PLAIN = {"µ": "u", "μ": "u", "±": "+-", "−": "-", "–": "-", "⁻": "-", "·": "*", "×": "x", "½": "1/2"}
_PLAIN |= {"⟩": ">", "⟨": "<", "²": "^2", "³": "^3", "ⁿ": "^n", "†": "^dag", "√": "sqrt", "‖": "||"}
_PLAIN |= {"≠": "!=", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "‘": "'", "’": "'"}
_CREDENTIALS = re.compile(
    r"(?<=://)[^/\s]+(?=@)|(?:(?<=bearer )|(?<=apikey[ =])|(?<=token=))[^\s&'\"]{12,}", re.IGNORECASE
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 after an error, or 130 after Ctrl-C."""
    codecs.register_error(PROGRAM, _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=PROGRAM)
    options = parser().parse_args(argv)
    try:
        with held_stderr(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
            import_module(f".{options.command}", __name__).execute(options)
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        _say("interrupted", " ".join(getattr(interrupt, "__notes__", ())[:1]) or "Nothing was written.")
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        _say("error", _describe(error))
        return 1
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}"
    worded = isinstance(error, ValueError | TypeError | OSError | RuntimeError) and str(error)
    return worded or f"{type(error).__name__}: {error}"


def _say(kind: str, message: str) -> None:
    line = " ".join("".join(c if c.isprintable() else " " for c in message).split())
    print(f"{PROGRAM}: {kind}: {_CREDENTIALS.sub('***', line)}", file=sys.stderr)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Stand in for characters that the terminal's encoding lacks."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def _plain(character: str) -> str:
    if character in _PLAIN:
        return _PLAIN[character]
    if "GREEK" in (name := unicodedata.name(character, "")):
        return name.split()[-1].lower()
    # Superscripts, subscripts and accented letters have a plain form.
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode() or "?"
