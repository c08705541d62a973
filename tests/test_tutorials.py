"""Every tutorial runs with this interpreter, away from the checkout, and draws a picture."""

import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

TUTORIALS = sorted((Path(__file__).parents[1] / "tutorials").glob("*.ipynb"))
each_tutorial = pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def has_picture(notebook):
    return any("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_there_are_tutorials():
    assert TUTORIALS


@pytest.mark.notebook
@each_tutorial
def test_a_tutorial_runs_and_draws(path, tmp_path, monkeypatch):
    # A backend chosen for the tests would keep pictures out of the notebook.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        cell.get("outputs", []).clear()
    # Without the directories of installed kernels, "python3" is the running interpreter.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, timeout=900, resources={"metadata": {"path": str(tmp_path)}})
    client.execute(cleanup_kc=True)
    assert has_picture(notebook)


@each_tutorial
def test_a_tutorial_is_stored_with_clean_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    assert has_picture(notebook)
    for output in outputs(notebook):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data.get("text/plain", "")
        assert not re.search(r"/(tmp|home|Users)/|site-packages", text)
