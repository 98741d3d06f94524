"""The examples in the README, the docs and the docstrings run as written."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil

import pytest
from click.testing import CliRunner

import switchmpc
import switchmpc_solvers
from support import ROOT
from switchmpc_demos.command.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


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


@pytest.mark.parametrize("package", [switchmpc, switchmpc_solvers])
def test_docstrings(package):
    names = [module.name for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    assert [name for name in switchmpc.__all__ if not re.search(rf":: {name}\b", reference)] == []
