"""Imports run one way, and never reach for another module's private names."""

import ast
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "fieldscan"

# A part may import from itself and from the rows below it, but not from its own row.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"demo"},
    {"evaluate", "station"},
    {"batch"},
    {"history", "report", "synthetic"},
    {"api"},
    {"io"},
    {"retired"},
    {"inspection", "monitor", "exact"},
    {"pretrained", "tiling"},
    {"models"},
    {"checks", "jit", "signals"},
    {"__init__"},  # it loads the public names only on first use
    {"doubts", "errors", "version"},
]
DEPTHS = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}


def imports():
    """Yield each file with the dotted path of what it imports from the package, even lazily."""
    for file in PACKAGE.rglob("*.py"):
        home = ".".join(file.parent.relative_to(PACKAGE.parent).parts)
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), home)
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                if name.split(".")[0] == PACKAGE.name:
                    yield file.relative_to(PACKAGE), name


def runs_downwards(file, name):
    """The package's top-level names belong to no layer, so importing one does not pass."""
    source, target = Path(file.parts[0]).stem, name.partition(".")[2].partition(".")[0]
    return source == target or DEPTHS[source] < DEPTHS.get(target, -1)


def test_imports_run_one_way():
    found = list(imports())
    assert found
    assert [each for each in found if not runs_downwards(*each)] == []


def test_only_the_loader_of_models_imports_what_is_retired():
    users = {file.as_posix() for file, name in imports() if name.startswith("fieldscan.retired")}
    assert {file for file in users if not file.startswith("retired/")} == {"io/model_layout.py"}


def test_no_private_name_is_imported():
    assert [(file, name) for file, name in imports() if "._" in name.replace(".__", ".")] == []
