"""The commands and their options."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, RawDescriptionHelpFormatter
from pathlib import Path
from typing import NoReturn

from .._version import __version__

PROGRAM = "qiskit-lindblad"
_COLUMNS = """\
A CSV file has a header, and a row for each outcome of each setting:

  time_us,prep,basis,outcome,count
  12.5,+0,XZ,00,640
  12.5,+0,XZ,01,360

  time_us   the delay; also time_s, time_ms or time_ns. For a layer: depth
  prep      the prepared state, one of 0 1 + - r l per qubit
  basis     the measured axis, one of X Y Z per qubit, or I for none
  outcome   the bits read, where 0 is the eigenvalue +1
  count     how often they were read

Qubit 0 is rightmost. Optional columns are qubit, echo, rz_rad and paulis.
An echo is 1 for all qubits, 0 for none, or such as IX for qubit 0 alone.
A column per outcome, or P(1), may stand for outcome and count.

A single sweep needs only two columns, with --sweep t1, ramsey or echo:

  delay_us,P(1)
  12.5,0.87

Add a column shots or error if you know it. A column date or run tells runs apart."""

_EXPONENTS = {None: 0, "s": 0, "ms": -3, "us": -6, "µs": -6, "μs": -6, "ns": -9}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {' '.join(message.split())} (see {self.prog} --help)\n")


def parser() -> ArgumentParser:
    top = _Parser(
        prog=PROGRAM,
        description="Learn the Lindbladian of idle qubits, of a gate layer or of a circuit's layers.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    demo, fit, run = (
        commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in (
            ("demo", "Learn a simulated device with a hidden coupling, and compare with the truth."),
            ("fit", "Analyse the shots in a file."),
            ("run", "Measure a backend and analyse the shots."),
        )
    )
    demo.add_argument("--shots", type=_count, default=300_000, help="the whole budget (default 300000)")
    demo.add_argument("--seed", type=int, default=1, help="fixes the settings and the shots (default 1)")

    fit.epilog = _COLUMNS
    fit.formatter_class = RawDescriptionHelpFormatter
    fit.add_argument(
        "file",
        type=_path,
        metavar="FILE",
        help="a CSV or .xlsx file, saved shots, a result or a checkpoint; - for standard input",
    )
    fit.add_argument("--no-search", action="store_true", help="refit the terms of --start, and add none")

    fit.add_argument(
        "--sweep",
        type=str.lower,
        choices=("t1", "ramsey", "echo"),
        help="what a table without prep and basis is",
    )
    fit.add_argument(
        "--each-run", action="store_true", help="fit each date or run of a table apart, and list the changes"
    )

    add = run.add_argument
    add("--backend", required=True, metavar="NAME", help="of the saved IBM account, or fake, as fake_manila")
    add("--shots", type=_count, default=1_000_000, help="the whole budget (default 1000000)")
    add(
        "--echo",
        action=BooleanOptionalAction,
        help="measure each qubit's echo time, or send no echo at all (default: measure it)",
    )
    add("--max-time", type=_seconds, metavar="TIME", help="the longest delay, as 80us; skips the pilot")
    add(
        "--circuit",
        type=_path,
        metavar="FILE",
        help="learn all layers of the circuits in a .qasm or .qpy file",
    )
    add(
        "--device",
        action="store_true",
        help="learn one model of the qubits and all their gates, and of what else --circuit holds",
    )
    add("--seed", type=int, help="fixes the settings and, on a fake backend, the shots")
    add("--checkpoint", type=_path, metavar="FILE", help="record the run here, or resume it from here")
    add("--no-fit", action="store_true", help="only measure, and save the shots for the command fit")
    add("--dry-run", action="store_true", help="print the plan and spend nothing")
    add("--precision", type=float, metavar="RATE", help="spend only what this error bar needs, in 1/s")

    saves = "save the result and its shots (.npz), or JSON (.json)"
    for command in fit, run:
        add = command.add_argument
        add("--qubits", type=_qubits, metavar="LIST", help="physical qubits, as 3,0,5 or 0-4 (default all)")
        add(
            "--layer",
            metavar="GATES",
            help="learn this layer's error: as 'cz 0 1; sx 2', or a .qasm or .qpy file",
        )
        add("--start", type=_path, metavar="FILE", help="a model to start from: a saved result, or JSON")
        add("--slow-noise", action=BooleanOptionalAction, help="fit slow frequency noise (default if found)")
        add("--preparation-error", type=float, metavar="P", help="its known probability (default fitted)")
        add("--threads", type=_count, metavar="N", help="the most threads to take (default all cores)")
        add("--output", type=_path, metavar="FILE", help=saves)
        add("--report", type=_path, metavar="FILE.html", help="write one page with the tables and pictures")
        add("--json", action="store_true", help="print JSON in place of the report")
    for command in demo, fit, run:
        command.add_argument("--quiet", action="store_true", help="show no progress")
    return top


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _count(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a whole number, such as 200000 or 1e6")


def _seconds(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d+))? *([mµμun]?s)?", text.strip())
    if not match:
        raise ArgumentTypeError(f"{text!r} is not a time, such as 80us or 8e-5")
    return float(f"{match[1]}e{int(match[2] or 0) + _EXPONENTS[match[3]]}")


def _qubits(text: str) -> list[int]:
    qubits: list[int] = []
    for part in text.strip("[] ").replace(",", " ").split():
        match = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else ()
        if not span:
            raise ArgumentTypeError(f"{text!r} is not a list of qubits, such as 3,0,5 or 0-4")
        qubits += span
    return qubits
