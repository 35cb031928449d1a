"""The notebooks run, and claim no more than their outputs show."""

from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
#: What each notebook's text says of its results, as code to run after it.
CLAIMS = {
    "1_tour": "result.status == 'optimal' and abs(extra / price - 1) < 0.01",
    "2_choosing_a_method": "result.status == 'optimal'",
    "3_motor_family": "certified.status == 'optimal' and local.objective < 1.001 * certified.bound",
    "4_power_flow": "abs(result.objective - 63352) < 6 and heavier.has_solution",
    "5_pareto_fronts": "len(front) > 5 and len(four) > 10",
}


def execute(notebook):
    """Run it in this environment, whatever kernels the machine has, and return its outputs."""
    kernel = AsyncKernelManager(kernel_name="python3")
    kernel.kernel_spec_manager.kernel_dirs = []
    resources = {"metadata": {"path": str(FOLDER)}}
    NotebookClient(notebook, kernel, timeout=600, resources=resources).execute(cleanup_kc=True)
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.ipynb")))
def test_a_notebook_runs(name):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[name]}"))
    outputs = execute(notebook)
    assert {"image/png", "text/html"} <= {kind for o in outputs for kind in o.get("data", {})}
    assert not [o.text for o in outputs if o.get("name") == "stderr"]


def test_progress_is_one_line_that_is_updated():
    code = (
        "import sys, time; sys.path.insert(0, '..')\n"
        "from models import tosserams\n"
        "from pyodecomp import decompose\n"
        "problem = decompose(tosserams.build(1))\n"
        "problem.solve(progress=True, max_iterations=3, callback=lambda row: time.sleep(0.3));"
    )
    (line,) = execute(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]))
    assert "iteration 3" in line.data["text/html"]
