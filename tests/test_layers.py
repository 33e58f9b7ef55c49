"""The import layering of docs/architecture.md. Import linters cannot follow solvers/ to qmodel.solvers."""

import ast
import importlib.util
from pathlib import Path

import pytest

import qmodel as qm

ROOT = Path(__file__).parents[1]
# A part imports only from its own layer and from those before it.
LAYERS = [
    "errors",
    "model optional",
    "compiler answers",
    "protocol",
    "registry",
    "selection",
    "result trajectory",
    "solving transients",
    "analysis io render",
    "cli __main__",
    "solvers",
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}


def imports(path):
    """(importing part, imported part) for each import of a part of qmodel, in functions too."""
    names = ["qmodel", *(part for part in path.relative_to(ROOT).with_suffix("").parts if part != "qmodel")]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        targets = (
            [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        )
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), ".".join(names[:-1]))
            targets = [f"{base}.{target}" for target in targets]
        for package, _, rest in (target.partition(".") for target in targets):
            assert package != "solvers", f"{path} must import its siblings relatively"
            if package == "qmodel" and (part := rest.partition(".")[0]) in LEVEL:
                yield names[1], part


@pytest.mark.parametrize("folder", ["qmodel", "solvers"])
def test_imports_point_down_the_layers(folder):
    paths = [path for path in (ROOT / folder).rglob("*.py") if path != ROOT / "qmodel" / "__init__.py"]
    upward = [(str(path), to) for path in paths for own, to in imports(path) if LEVEL[to] > LEVEL[own]]
    assert paths and not upward


def test_every_public_name_is_there_and_documented():
    assert [name for name in qm.__all__ if not getattr(qm, name).__doc__] == []
