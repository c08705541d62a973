"""The changes that an ablation tries, and a record of which of them a computation can feel."""

import ast
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, fields
from itertools import product
from typing import Any, get_type_hints
from unittest import mock

from qiskit_lindblad._tuning import TUNING, Tuning
from qiskit_lindblad._tuning.off import Off

_PACKAGE = "qiskit_lindblad"
_ARGUMENT = "argument"
_PLANNERS = re.compile(r"\.(_design|planning|planner|choice|patterns|twirled_settings)\b")


@dataclass(frozen=True)
class Setting:
    """Another value for a constant of `TUNING`."""

    name: str
    value: Any

    def applied(self) -> AbstractContextManager:
        # An integer in place of a float would have the kernels compiled again.
        value = float(self.value) if isinstance(getattr(TUNING, self.name), float) else self.value
        return mock.patch.object(TUNING, self.name, value)

    def __str__(self) -> str:
        return f"{self.name}={self.value}"


@dataclass(frozen=True)
class Stub:
    """The function `module:name` does nothing, and returns a literal or one of its positional arguments."""

    name: str
    returned: str

    def applied(self) -> AbstractContextManager:
        def stub(*arguments: Any, **_: Any) -> Any:
            if self.returned.startswith(_ARGUMENT):
                return arguments[int(self.returned.removeprefix(_ARGUMENT))]
            return ast.literal_eval(self.returned)

        return _replaced(self.name, stub)

    def __str__(self) -> str:
        return f"{self.name}={self.returned}"


@dataclass(frozen=True)
class Switch:
    """Changes that are made together."""

    changes: tuple[Setting | Stub, ...] = ()

    @property
    def names(self) -> set[str]:
        return {change.name for change in self.changes}

    @contextmanager
    def applied(self) -> Iterator[None]:
        with ExitStack() as stack:
            for change in self.changes:
                stack.enter_context(change.applied())
            yield

    def __str__(self) -> str:
        return " + ".join(map(str, self.changes)) or "as tuned"


def constants() -> list[str]:
    return [constant.name for constant in fields(Tuning)]


def parse(text: str) -> list[Switch]:
    """One switch for each combination of the values that the parts of `a+b+c` stand for."""
    return [Switch(changes) for changes in product(*map(_changes, text.split("+")))]


def _changes(text: str) -> list[Setting | Stub]:
    name, _, value = text.partition("=")
    if ":" in name:
        _function(name)
        return [Stub(name, value or "None")]
    if name not in constants():
        raise ValueError(f"{name} is neither a tuned constant nor of the form module:function.")
    if value:
        return [Setting(name, float(value) if value == "inf" else ast.literal_eval(value))]
    for note in getattr(get_type_hints(Tuning, include_extras=True)[name], "__metadata__", ()):
        if isinstance(note, Off):
            return [Setting(name, note.value)]
    return [Setting(name, _scaled(getattr(TUNING, name), factor)) for factor in (0.5, 2)]


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_scaled(entry, factor) for entry in value)
    return int(value * factor) if isinstance(value, int) else value * factor


def _function(name: str) -> Callable:
    return pkgutil.resolve_name(f"{_PACKAGE}.{name}")


@contextmanager
def _replaced(name: str, replacement: Callable) -> Iterator[None]:
    """A method is replaced in its class, and a function in every module that has imported it."""
    original = _function(name)
    owner, _, attribute = name.rpartition(".")
    with ExitStack() as stack:
        if ":" in owner:
            stack.enter_context(mock.patch.object(_function(owner), attribute, replacement))
        else:
            # The package loads its parts on first use, and one loaded later would keep the replacement.
            for public in sys.modules[_PACKAGE].__all__:
                getattr(sys.modules[_PACKAGE], public)
            for module in [module for key, module in sys.modules.items() if key.startswith(_PACKAGE)]:
                for alias in [alias for alias, value in vars(module).items() if value is original]:
                    stack.enter_context(mock.patch.object(module, alias, replacement))
        yield


@dataclass
class Reads:
    """The constants that were read and the functions that were called; and the constants that a planner read."""

    anywhere: set[str] = field(default_factory=set)
    by_design: set[str] = field(default_factory=set)


@contextmanager
def recorded(names: Iterable[str] = ()) -> Iterator[Reads]:
    """Record every constant that is read, and the calls of the functions among `names`."""
    reads = Reads()

    class Recording(Tuning):
        def __getattribute__(self, name: str) -> Any:
            reads.anywhere.add(name)
            if _PLANNERS.search(sys._getframe(1).f_globals["__name__"]):
                reads.by_design.add(name)
            return super().__getattribute__(name)

    def spy(name: str) -> Callable:
        original = _function(name)

        def call(*arguments: Any, **options: Any) -> Any:
            reads.anywhere.add(name)
            return original(*arguments, **options)

        return call

    with ExitStack() as stack:
        for name in names:
            if ":" in name:
                stack.enter_context(_replaced(name, spy(name)))
        TUNING.__class__ = Recording
        stack.callback(setattr, TUNING, "__class__", Tuning)
        yield reads
