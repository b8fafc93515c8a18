"""The manual says what the program does: each page's examples run from top to bottom, on the files of manual.py."""

import contextlib
import doctest
import inspect
import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import tomlkit
from matplotlib import pyplot
from typer.main import get_command

import spatialda as sda
from docs import write_reference
from spatialda.cli import app
from tests import manual
from tests.test_public_names import MEMBERS, public

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_RUN = {
    "pip install ": "installs software, as `make test-install` does",
    "make demo": "installs software; tests/demo runs the demo",
    "make test": "is this test",
    "[cluster]": "needs a cluster, so it is only validated",
}
"""By their first characters, with the reason."""


def blocks(page):
    """Return the language and the text of each example."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def is_a_function(name):
    is_a_property = name in MEMBERS and isinstance(vars(MEMBERS[name])[name.rpartition(".")[2]], property)
    return inspect.isroutine(public(name)) and not is_a_property


class Reader:
    """Does with each kind of example what a reader would."""

    def __init__(self, cli):
        self.cli, self.variables, self.lacks_downloads = cli, {}, False

    def sh(self, text):
        for line in text.replace("\\\n", " ").splitlines():
            match shlex.split(line, comments=True):
                case ["spatialda", name, *arguments] if name == "fetch" or self.lacks_downloads:
                    self.lacks_downloads = True  # no test asks a real service, so from here on commands are only parsed
                    get_command(app).commands[name].make_context(name, arguments)
                case ["spatialda", *arguments]:
                    in_this_process = ["--workers", "1"] if arguments[0] == "tune" else []
                    status, _, errors = self.cli(*arguments, *in_this_process)
                    assert status == 0, f"{line}\n{errors}"
                case ["cd", folder]:
                    os.chdir(folder)
                case _:
                    assert line.startswith(tuple(NOT_RUN)), line

    def text(self, text):
        """A diagram is only read."""

    def python(self, text):
        if self.lacks_downloads or "sda.fetch(" in text:
            self.lacks_downloads = True
            compile(text, "the example", "exec")
            return
        exec(text, self.variables)
        Path("my_snow.py").write_text(text, "utf-8")  # where a model of one's own is saved

    def toml(self, text):
        """Put the tables into snow.toml, and give it to the command that reads them."""
        shown, pipeline = tomllib.loads(text), tomllib.loads(manual.PIPELINE)
        pipeline |= shown | {"forcing": pipeline["forcing"] | shown.get("forcing", {})}
        Path("shown.toml").write_text(tomlkit.dumps(pipeline), "utf-8")
        if text.startswith(tuple(NOT_RUN)) or self.lacks_downloads:
            sda.Pipeline.load("shown.toml")
        elif "calibration" in shown:
            self.sh("spatialda calibrate shown.toml -o shown-calibrated.toml --set calibration.generations=2")
        elif "tuning" in shown:
            self.sh("spatialda tune shown.toml -o shown-tuned.toml")
        else:
            self.sh("spatialda run shown.toml --overwrite")

    def csv(self, text):
        Path("shown.csv").write_text(text, "utf-8")
        status, out, errors = self.cli("inspect", "shown.csv")
        assert status == 0, errors
        assert "not usable" not in out


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("manual")):
        manual.write_files()
        return Path.cwd()


@pytest.fixture(scope="module")
def readers_copy(files, tmp_path_factory):
    return shutil.copytree(files, tmp_path_factory.mktemp("docstrings"), dirs_exist_ok=True)


@each([page for page in PAGES if blocks(page)])
def test_the_examples_of_a_page_run_from_top_to_bottom(page, files, cli, tmp_path, monkeypatch):
    if write_files := manual.TUTORIALS.get(page.stem):
        monkeypatch.chdir(tmp_path)
        write_files()
    else:
        monkeypatch.chdir(shutil.copytree(files, tmp_path / "reader"))
    pyplot.switch_backend("agg")
    reader = Reader(cli)
    for language, text in blocks(page):
        assert language, f"Name the language of:\n{text}"
        getattr(reader, language)(text)
    pyplot.close("all")


@pytest.mark.parametrize("name", [name for name in (*sda.__all__, *MEMBERS) if is_a_function(name)])
def test_the_example_in_a_docstring_gives_what_it_shows(name, readers_copy, monkeypatch):
    monkeypatch.chdir(readers_copy)
    pyplot.switch_backend("agg")
    given = {"sda": sda, "run": sda.open_run("snow.zarr")}
    example = doctest.DocTestParser().get_doctest(public(name).__doc__, given, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)[:2]
    pyplot.close("all")
    assert attempted == len(example.examples) > 0 and not failed


@each(PAGES)
def test_commands_and_flags_in_the_prose_exist(page):
    text, commands = page.read_text("utf-8"), get_command(app).commands
    assert not re.search("^ +spatialda ", text, re.MULTILINE), "An example runs only in a fenced block."
    flags = {name: {flag for option in command.params for flag in option.opts} for name, command in commands.items()}
    for name, rest in re.findall(r"`spatialda ([a-z][\w-]*)([^`]*)`", text):
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= flags[name]
    assert set(re.findall(r"`(--[a-z][\w-]*)", text)) <= {"--debug", "--help"}.union(*flags.values())


@each(PAGES)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", write_reference.PAGES)
def test_the_reference_is_current(name):
    expected = write_reference.GENERATED + write_reference.PAGES[name]()
    assert (ROOT / "docs" / name).read_text("utf-8") == expected, "Run `make docs`."
