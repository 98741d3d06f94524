"""The examples in the README, the docs and the docstrings run as written."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import shutil

import pytest
from click.testing import CliRunner

import switchmpc
import switchmpc_solvers
from support import ROOT
from switchmpc_demos import plants
from switchmpc_demos.command.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))], ids=lambda page: page.name
)
def test_page(page, tmp_path, monkeypatch):
    """The Python blocks run as one script. A TOML block that starts with a file name is saved under it."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs" / "examples", "docs/examples")
    namespace = {}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)  # noqa: S102
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            (tmp_path / name[1]).write_text(code, encoding="utf-8")
            assert switchmpc.load(name[1]).verify().ok
        elif language == "sh":
            # The long ones have tests of their own.
            for line in re.findall(r"^switchmpc (?!bench|demo all)(.*)", code, re.MULTILINE):
                result = CliRunner().invoke(main, shlex.split(line, comments=True), catch_exceptions=False)
                assert result.exit_code == 0, result.output


def public_calls():
    """Each public function, method and class that users build, with the object that holds its docstring."""
    modules = {switchmpc: switchmpc.__all__, switchmpc_solvers: switchmpc_solvers.__all__}
    modules[plants] = [name for name, own in vars(plants).items() if getattr(own, "__module__", "") == plants.__name__]
    for module, names in modules.items():
        for name in (name for name in names if not name.startswith("_")):
            subject = getattr(module, name)
            is_built = inspect.isclass(subject) and not re.search(rf":: {name}\(\)", REFERENCE)
            if inspect.isfunction(subject) or (is_built and inspect.isfunction(vars(subject).get("__init__"))):
                yield name, subject
            for member, method in inspect.getmembers(subject, inspect.isroutine) if inspect.isclass(subject) else ():
                if not member.startswith("_") and str(getattr(method, "__module__", "")).startswith("switchmpc"):
                    yield f"{name}.{member}", method


def gaps_in_the_help(call):
    text, signature = inspect.getdoc(call) or "", inspect.signature(call)
    parts = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    headings = re.findall(r"^(\S[^:\n]*).*\n +\S", sections.get("Parameters", ""), re.MULTILINE)
    described = {name for heading in headings for name in re.findall(r"\w+", heading)}
    gaps = sorted(described ^ (signature.parameters.keys() - {"self"}))
    if not inspect.isclass(call) and signature.return_annotation not in (None, "None") and "Returns" not in sections:
        gaps.append("Returns")
    return gaps if "Examples" in sections else [*gaps, "Examples"]


def test_each_public_call_describes_its_parameters_and_its_result_and_has_an_example():
    calls = {name: call for name, call in public_calls() if not getattr(call, "_is_protocol", False)}
    assert {"Mode", "Mode.from_continuous", "SafetyFilter.reset", "load", "solve_qp", "cart"} < calls.keys()
    assert {name: gaps for name, call in calls.items() if (gaps := gaps_in_the_help(call))} == {}


def test_a_parameter_with_no_description_is_found():
    def call(x, y) -> int:
        """Add.

        Parameters
        ----------
        x : int
            The first.
        y : int
        """

    assert gaps_in_the_help(call) == ["y", "Returns", "Examples"]


def test_each_controller_states_its_problem_and_its_guarantee():
    names = [name for name in switchmpc.__all__ if name.endswith("MPC") or name == "SafetyFilter"]
    assert [name for name in names if "**Guarantee.**" not in getattr(switchmpc, name).__doc__] == []
    assert all("::\n\n" in getattr(switchmpc, name).__doc__ for name in names)


def modules_with_examples():
    for package in (switchmpc, switchmpc_solvers):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if ">>>" in inspect.getsource(importlib.import_module(found.name)):
                yield found.name
    yield plants.__name__


@pytest.mark.slow
@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_in_the_help_run_with_their_own_imports(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(name), globs={})
    assert result.failed == 0 < result.attempted


def broken_rows(text):
    """The rows of Markdown tables that do not have the cells of their heading, or no rule below that."""
    for table in re.findall(r"(?:^\|.*\n)+", re.sub(r"(?ms)^```.*?^```", "", text), re.MULTILINE):
        rows = table.splitlines()
        widths = [len(re.findall(r"(?<!\\)\|", row)) for row in rows]
        if len(rows) < 3 or not re.fullmatch(r"[-|: ]+", rows[1]):
            yield rows[0]
        yield from (row for row, width in zip(rows, widths, strict=True) if width != widths[0] or row[-1] != "|")


def test_no_table_is_broken():
    assert list(broken_rows("| a | b |\n|---|---|\n| 1 | 2 | 3 |\n| 1 | 2 |\n")) == ["| 1 | 2 | 3 |"]
    assert [row for page in PAGES for row in broken_rows(page.read_text(encoding="utf-8"))] == []


def test_the_readme_s_links_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_the_guide_shows_the_sample_file_as_it_is():
    sample = (ROOT / "docs" / "examples" / "transfer_functions.toml").read_text(encoding="utf-8")
    assert sample in (ROOT / "docs" / "process.md").read_text(encoding="utf-8")


def test_every_public_name_is_in_the_reference():
    assert [name for name in switchmpc.__all__ if not re.search(rf":: {name}\b", REFERENCE)] == []


def test_at_most_ten_files_read_dwell_times_or_successors():
    """All others ask the graph of switching, so a new rule of switching has few places to change."""
    sources = (ROOT / "toolbox").rglob("*.py")
    pattern = r"\.(dwell|dwell_table|successors)\b"
    assert 0 < sum(bool(re.search(pattern, path.read_text(encoding="utf-8"))) for path in sources) <= 10
