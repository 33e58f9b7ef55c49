"""Every example in the manual, in the docstrings and in examples/ runs, and prints what it is said to."""

import contextlib
import doctest
import importlib
import io
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def each(paths):
    return pytest.mark.parametrize("path", sorted(paths), ids=lambda path: str(path.relative_to(ROOT)))


def containing(text, paths):
    return [path for path in paths if text in path.read_text(encoding="utf-8")]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@each(containing("```python", [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]))
def test_a_page_of_the_manual(path):
    names = {"__name__": "__main__"}
    for code, shown in BLOCK.findall(path.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, str(path), "exec"), names)
        if shown:
            assert printed.getvalue().split() == shown.split()


@each((ROOT / "examples").glob("*.py"))
def test_an_example(path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


@each(containing(">>> ", [*(ROOT / "qmodel").rglob("*.py"), *(ROOT / "solvers").rglob("*.py")]))
def test_the_docstrings_of_a_module(path):
    parts = [
        part for part in path.relative_to(ROOT).with_suffix("").parts if part not in ("qmodel", "__init__")
    ]
    outcome = doctest.testmod(importlib.import_module(".".join(["qmodel", *parts])))
    assert outcome.attempted and not outcome.failed


def test_the_table_of_methods_is_up_to_date():
    lines = runpy.run_path(str(ROOT / "docs" / "solvers.py"))["lines"]
    assert (ROOT / "docs" / "solvers.md").read_text(encoding="utf-8") == "\n".join(lines()), (
        "run docs/solvers.py"
    )
