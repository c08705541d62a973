import dataclasses
import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["qiskit_lindblad", "qiskit_lindblad.plots", "qiskit_lindblad.protocol", "qiskit_lindblad.adapter"]
PUBLIC = {
    f"{module}.{name}": getattr(import_module(module), name)
    for module in MODULES
    for name in import_module(module).__all__
}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert any(
        "qiskit_lindblad" in getattr(value, "__module__", "")
        for value in namespace.values()
        if callable(value)
    )


@pytest.mark.slow
def test_the_readme_example_prints_what_the_readme_shows(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    printed, shown = capsys.readouterr().out, blocks(PAGES[0], "text")[0]
    # The digits depend on the random streams of the installed libraries.
    words = re.compile(r"[A-Za-z]{2,}")
    assert words.findall(printed) == words.findall(shown)


def test_the_reference_lists_exactly_the_public_names():
    sections = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8").split(".. currentmodule:: ")[1:]
    listed = [
        f"{section.split()[0]}.{name}"
        for section in sections
        for name in re.findall(r"^   (\w+)$", section, re.M)
    ]
    assert sorted(listed) == sorted(PUBLIC)


def members(thing):
    """The thing itself and, for a class, the public methods and properties that we wrote, by name."""
    found = {"": thing}
    for owner in reversed(getattr(thing, "__mro__", [])):
        if owner.__module__.startswith("qiskit_lindblad"):
            for name, member in vars(owner).items():
                wrapped = [getattr(member, part, None) for part in ("fget", "func", "__func__")]
                function = next(filter(inspect.isfunction, [member, *wrapped]), None)
                if function and not name.startswith("_") and function.__module__ != "collections":
                    found[name] = function
    return found


def gaps(thing):
    """What the docstrings of a function or class leave out."""
    missing = []
    for name, member in members(thing).items():
        text = member.__doc__ or ""
        # Dataclasses and named tuples make up a docstring from their fields.
        if not text or text.startswith(f"{member.__name__}("):
            missing.append(f"{name}: docstring")
            continue
        if dataclasses.is_dataclass(member):
            needed = [field.name for field in dataclasses.fields(member)]
        elif inspect.isclass(member):
            own = vars(member).get("__init__")
            needed = getattr(member, "_fields", inspect.signature(own).parameters if own else [])
        else:
            needed = inspect.signature(member).parameters
        needed = [item for item in needed if item not in ("self", "cls") and not item.startswith("_")]
        missing += [
            f"{name}: {item}"
            for item in needed
            if not re.search(rf"^\s+[\w*, ]*\b{item}\b[\w, ]*:|`{item}`", text, re.M)
        ]
        returns = inspect.isfunction(member) and member.__annotations__.get("return") not in ("None", None)
        if returns and needed and "Returns:" not in text:
            missing.append(f"{name}: Returns")
    if inspect.isfunction(thing) and ">>>" not in (thing.__doc__ or ""):
        missing.append(": Example")
    return missing


def test_gaps_in_a_docstring_are_seen():
    @dataclasses.dataclass
    class Bare:
        size: float

    def terse(size: float) -> float:
        """Something."""

    assert gaps(Bare) == [": docstring"]
    assert gaps(terse) == [": size", ": Returns", ": Example"]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_explains_the_arguments_and_the_result(name):
    assert gaps(PUBLIC[name]) == []


def test_every_type_of_ours_that_is_returned_can_be_imported():
    sources = (ROOT / "qiskit_lindblad").rglob("*.py")
    ours = {name for path in sources for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M)}
    returned = {
        word
        for thing in PUBLIC.values()
        for member in members(thing).values()
        for word in re.findall(r"\w+", str(getattr(member, "__annotations__", {}).get("return")))
    }
    assert {"Plan", "Quality", "Comparison"} <= returned
    # The plots return Matplotlib's Figure, whose name two private classes share.
    returned.remove("Figure")
    assert returned & ours <= {name.rpartition(".")[2] for name in PUBLIC}


EXAMPLES = {
    f"{name}.{part}".strip("."): member.__doc__
    for name, thing in PUBLIC.items()
    for part, member in members(thing).items()
    if ">>>" in (member.__doc__ or "")
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_of_a_docstring_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(
        example
    )
    assert tried and not failed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
