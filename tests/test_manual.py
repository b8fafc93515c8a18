"""The manual says what the program does."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

import spatialda as sda
from spatialda.cli import app
from tests import cases

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("spatialda ")]


def test_the_first_map_page_runs_from_top_to_bottom(case, cli, monkeypatch):
    monkeypatch.chdir(case.folder)
    cases.forcing("2016-10-01", "2017-06-30").to_netcdf("forcing/wy2017.nc")
    page = ROOT / "docs" / "first-map.md"
    for command in commands(page):
        status, _, errors = cli(*command)
        assert status == 0, errors
    for snippet in blocks(page, "python"):
        exec(snippet, {})
    assert Path("report.html").exists() and sda.open_run("second.zarr").maps.sizes["time"] == 273


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_that_is_shown_parses_and_every_link_leads_somewhere(page):
    for name, *arguments in commands(page):
        get_command(app).commands[name].make_context(name, arguments)
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_pipeline_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "Run `make docs`."


def test_public_names_are_documented():
    assert all(getattr(sda, name).__doc__ for name in sda.__all__)
