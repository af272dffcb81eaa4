"""Runs the examples in the manual, the notebook and each command's help. CONTRIBUTING.md explains the blocks."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import public_surface
import pytest
import typer
from conftest import run_cli
from oracles import ROOT

import coflowbench as cb
from coflowbench.algorithms.registry import BUILT_IN
from coflowbench.cli import app
from coflowbench.formats.records.hypergraph_json import read_hypergraph
from coflowbench.problems.catalogue import special_algorithms

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUICK_EXAMPLES = {"README.md", "formats.md", "solve", "verify", "convert", "generate", "export", "algorithms"}
"""The other pages and commands solve whole folders or draw figures."""
GENERAL_FLAGS = {"--help", "--install-completion", "--version"}
SOURCES = "coflowbench", "benchmarks", "docs", "models", "tests"


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for name in ("datasets", "examples", "models"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return tmp_path


def run(line, code=0):
    program, *arguments = shlex.split(line, comments=True)
    if program == "coflowbench":
        return run_cli(*arguments, code=code).out
    if program in ("g++", "javac") and not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    if program == "make":  # it would install again, so only `make gap` has its last step run; CI runs the real thing
        dry_run = ["make", "--dry-run", "--no-print-directory", "-C", ROOT, *arguments]
        steps = subprocess.run(dry_run, capture_output=True, text=True, check=True).stdout
        return run(steps.splitlines()[-1].partition("bin/")[2]) if arguments == ["gap"] else ""
    return subprocess.run([program, *arguments], capture_output=True, text=True, check=True).stdout


def case(value, name):
    return pytest.param(value, id=name, marks=[] if name in QUICK_EXAMPLES else [pytest.mark.slow])


@pytest.mark.parametrize("page", [case(page, page.name) for page in PAGES if BLOCK.search(page.read_text())])
def test_the_examples_run(page, checkout):
    """`console` blocks start servers or install, which test_runs.py and test_install.py cover."""
    names, printed = {}, ""
    for language, options, text in BLOCK.findall(page.read_text()):
        option, _, value = options.partition("=")
        if option == "file":
            (checkout / value).write_text(text)
        elif option == "is":
            assert (ROOT / value).read_text() == text
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            printed = "".join(run(line, int(value or 0)) for line in text.splitlines())
        elif language == "text":
            assert set(text.splitlines()) - {"..."} <= set(printed.splitlines())
        elif language in ("csv", "json"):
            (path := checkout / f"example.{language}").write_text(text)
            with warnings.catch_warnings(action="error"):
                assert read_hypergraph(path) or cb.read(path).units == 3
        else:
            assert language == "console"


@pytest.mark.parametrize("command", [case(name, name) for name in public_surface.commands()])
def test_the_example_in_the_help_runs(command, checkout):
    lines = re.findall(r"^ +(coflowbench .*)", run(f"coflowbench {command} --help"), re.MULTILINE)
    assert any(line.split()[1] == command for line in lines)
    for line in lines:
        run(line)


@pytest.mark.slow
def test_the_notebook_runs_and_ends_with_a_figure(checkout, monkeypatch):
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))

    monkeypatch.delenv("MPLBACKEND")  # so that the kernel shows figures, as a user's does
    notebook = nbformat.read(ROOT / "examples" / "trace_to_figure.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=checkout / "examples")
    last = [cell for cell in notebook.cells if cell.cell_type == "code"][-1]
    assert any("image/png" in output.get("data", {}) for output in last.outputs)
    assert (checkout / "examples" / "cct.pdf").read_bytes().startswith(b"%PDF")


def test_the_help_lists_each_option_once_and_cuts_no_summary():
    listing = " ".join(run("coflowbench --help").split())
    commands = typer.main.get_command(app).commands
    assert {"gap", "solve", "verify"} <= set(commands)
    for name, command in commands.items():
        assert f"{name} {command.help.splitlines()[0]}" in listing
        shown = re.findall(r"^  (?:-\w, )?(--[\w-]+)", run(f"coflowbench {name} --help"), re.MULTILINE)
        options = [max(each.opts, key=len) for each in command.params if each.param_type_name == "option"]
        assert sorted(shown) == sorted([*options, "--help"])


def test_the_algorithms_are_one_table_in_a_terminal():
    lines = run("coflowbench algorithms").splitlines()
    assert sum(line.startswith("algorithm ") for line in lines) == 1
    assert any("Fukunaga, APPROX 2022" in line for line in lines)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("lp", 2), ("ip", 3)])
def test_the_models_stand_alone(name, value, checkout):
    assert float(run(f"python models/paper_{name}.py datasets/small/star-3.csv")) == pytest.approx(value)


def code_spans(page):
    """What stands between single backticks."""
    return re.findall(r"`([^`]+)`", BLOCK.sub("", page.read_text()))


def names_used_in(page):
    """The names that follow `cb.`, in the text or in an example."""
    return set(re.findall(r"\bcb\.(\w+)", page.read_text()))


def generated(kind, page):
    """The names whose reference the site generates on that page."""
    markers = re.findall(rf"^<!-- {kind} (.*) -->$", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    return {name for marker in markers for name in marker.split()}


def test_the_references_have_each_public_name_algorithm_and_command():
    assert set(cb.__all__) - generated("api", "python.md") == set()
    assert set(cb.__all__) - set(code_spans(ROOT / "docs" / "python.md")) == set()
    assert generated("command", "commands.md") == set(public_surface.commands())
    pages = [ROOT / "docs" / f"{name}.md" for name in ("algorithms", "deadlines", "switches")]
    assert {*BUILT_IN, *special_algorithms()} - {span for page in pages for span in code_spans(page)} == set()


@pytest.mark.parametrize("name", sorted(set(cb.__all__) - {"InputError", "InvalidSchedule", "Result"}))
def test_the_docstring_explains_each_parameter(name):
    def explained(function):
        return set(re.findall(r"^    \**(\w+): ", inspect.getdoc(function), re.MULTILINE))

    function = getattr(cb, name)
    known = explained(function)
    if "are those of `gap`" in " ".join(function.__doc__.split()):
        known |= explained(cb.gap)
    assert set(inspect.signature(function).parameters) - known == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_names_flags_and_source_files_in_the_docs_exist(page):
    assert names_used_in(page) - {*cb.__all__, "__all__"} == set()
    flags = {flag for command in public_surface.commands().values() for flag in command} | GENERAL_FLAGS
    scripts = [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("examples/*.cpp")]
    flags |= {flag for file in scripts for flag in re.findall(r'"(--[\w-]+)"', file.read_text())}
    spans = code_spans(page)
    ours = [span for span in spans if span.startswith(("-", "coflowbench ", *public_surface.commands()))]
    assert {flag for span in ours for flag in re.findall(r"--[a-z][\w-]*", span)} - flags == set()
    sources = [f"/{file.relative_to(ROOT).as_posix()}" for folder in SOURCES for file in (ROOT / folder).rglob("*.py")]
    named = [span for span in spans if re.fullmatch(r"(\w+/)+\w+\.py", span)]
    assert [path for path in named if not any(source.endswith(f"/{path}") for source in sources)] == []


def test_the_links_resolve():
    pages = [*PAGES, *ROOT.glob("datasets/**/README.md")]
    links = [(page, target) for page in pages for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert len(links) > len(pages)
    assert [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []
