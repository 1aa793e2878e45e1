from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

CHEAP = """
rig = softshadow.load_rig().replace(wall={"pixels": (32, 32)}, emitter={"pixels": (8, 8)})
options, cases = {"refine": "none", "draws": 1, "points": 256, "steps": 2}, 1
"""


@pytest.mark.slow
def test_the_tutorial_runs_in_jupyter_and_its_objects_show_themselves(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[1] / "examples/tutorial.ipynb", as_version=4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source += CHEAP
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    shown = {
        cell.source.splitlines()[-1]: output.data["text/html"]
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if "text/html" in output.get("data", {})
    }
    assert list(shown) == ["rig", "result", "evaluation"]
    assert all("data:image/png" in page for page in shown.values())
    assert "result − softshadow" in shown["evaluation"] and "Failed" not in shown["evaluation"]
