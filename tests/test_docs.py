import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["qiskit_lindblad", "qiskit_lindblad.plots", "qiskit_lindblad.protocol", "qiskit_lindblad.adapter"]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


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


def test_the_readme_example_prints_what_the_readme_shows(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    printed, shown = capsys.readouterr().out, blocks(PAGES[0], "text")[0]
    # The digits depend on the random streams of the installed libraries.
    words = re.compile(r"[A-Za-z]{2,}")
    assert words.findall(printed) == words.findall(shown)


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_exactly_the_public_names(module):
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    section = text.split(f"## `{module}`\n")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", section.split("\n### ")[0], re.MULTILINE)
    listed = [name for cell in cells for name in re.findall(r"`(\w+)", cell)]
    assert sorted(listed) == sorted(import_module(module).__all__)


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_and_method_has_a_docstring(module):
    public = [getattr(import_module(module), name) for name in import_module(module).__all__]
    members = [
        member
        for owner in filter(inspect.isclass, public)
        for name, member in vars(owner).items()
        if not name.startswith("_")
        and (inspect.isfunction(member) or isinstance(member, property | classmethod))
    ]
    assert [item for item in public + members if not inspect.getdoc(item)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
