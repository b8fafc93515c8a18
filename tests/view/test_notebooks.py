import json
from pathlib import Path

import pytest
from matplotlib import pyplot

NOTEBOOKS = Path(__file__).parents[2] / "pipelines" / "notebooks"


def executed(name):
    """Run the cells in this process, which spares each notebook a kernel's start, and return their variables."""
    variables = {}
    for cell in json.loads((NOTEBOOKS / f"{name}.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert cell["outputs"] == [], "commit notebooks without their outputs"
            exec("".join(cell["source"]), variables)
    return variables


@pytest.fixture(autouse=True)
def no_screen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_the_quebec_notebooks_show_what_they_say():
    explored = executed("explore-quebec")
    assert explored["run"].scores().to_open_loop["analysis"] < 1
    assert "synthetic" in (explored["folder"] / "report.html").read_text("utf-8")

    none, sort, schaake = (line.get_ydata()[-3:].mean() for line in executed("compare-reorderings")["ax"].lines)
    assert none < min(sort, schaake)


def test_both_updates_bring_an_ensemble_nearer_to_the_truth():
    rmse = executed("update-your-ensemble")["rmse"]
    assert max(rmse["letkf"], rmse["spatial_pf"]) < 0.8 * rmse["prior"]
