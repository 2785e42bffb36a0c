"""Imports point only up the table in docs/architecture.md."""

import ast
from pathlib import Path

import qecfit

LAYERS = [
    "_version",
    "errors",
    "paulis",
    "bound",
    "data",
    "io",
    "inference",
    "theory",
    "analysis",
    "report",
    "demonstration",
    "cli",
]


def test_imports_point_up():
    package, wrong = Path(qecfit.__file__).parent, []
    for path in package.rglob("*.py"):
        part = path.relative_to(package).parts[0].removesuffix(".py")
        if part.startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("qecfit."):
                imported = node.module.split(".")[1]
                if LAYERS.index(imported) > LAYERS.index(part) or (part, imported) == ("inference", "io"):
                    wrong.append(f"{path.name} imports {node.module}")
    assert not wrong
