"""The package has the shape that docs/architecture.md describes."""

import ast
import re
from collections import Counter
from pathlib import Path

import qecfit

PACKAGE = Path(qecfit.__file__).parent
MODULES = {path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
LAYERS = [
    *("_version", "errors", "paulis", "bound", "core", "data", "syndromes", "io", "inference", "theory"),
    *("analysis", "report", "demonstration", "cli"),
]
APART = {("inference", "io"), ("theory", "inference")}
# Jupyter asks a result to draw itself.
ALLOWED = {"core/displayed.py imports qecfit.report.display"}


def imported(tree):
    """Yield every module of the package that is named in an import, or in a string."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "Use an absolute import."
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            text = node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
            # A message may name a public function.
            names = [] if text.removeprefix("qecfit.") in qecfit.__all__ else [text]
        yield from (name for name in names if re.fullmatch(r"qecfit(\.\w+)+", name))


def test_imports_point_up():
    wrong = set()
    for path, tree in MODULES.items():
        part = path.parts[0].removesuffix(".py")
        for name in imported(tree) if part in LAYERS else ():
            other = name.split(".")[1]
            if other not in LAYERS or LAYERS.index(other) > LAYERS.index(part) or (part, other) in APART:
                wrong.add(f"{path.as_posix()} imports {name}")
    assert wrong == ALLOWED


def test_every_part_has_its_place():
    assert {path.parts[0].removesuffix(".py") for path in MODULES} == {*LAYERS, "__init__", "__main__"}


def test_no_folder_is_crowded():
    assert [folder for folder, size in Counter(path.parent for path in MODULES).items() if size > 16] == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, number in names.items() if number > 1 and name[0] != "_"] == []
