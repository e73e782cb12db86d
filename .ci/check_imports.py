"""Fail if an import points against the layering data < models < inference < report, or closes a cycle."""

import ast
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

LAYERS = ["data", "models", "inference", "report"]
SAMPLING_LIBRARIES = {"jax", "numpyro", "pymc", "pytensor"}


def imported_names(path, root):
    package = ".".join(["priorzoo", *path.relative_to(root).parent.parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def violations(root):
    for rank, layer in enumerate(LAYERS):
        for path in sorted((root / layer).rglob("*.py")):
            for line, name in imported_names(path, root):
                top, second, *_ = [*name.split("."), ""]
                points_up = top == "priorzoo" and second in LAYERS[rank + 1 :]
                if points_up or (layer == "data" and top in SAMPLING_LIBRARIES):
                    yield f"{path.relative_to(root)}:{line}: {layer} may not import {name}"


def cycles(root):
    """Imports inside functions or for type checkers count too."""
    paths = [path for layer in LAYERS for path in sorted((root / layer).rglob("*.py"))]
    modules = {
        ".".join(["priorzoo", *path.relative_to(root).with_suffix("").parts]).removesuffix(".__init__"): path
        for path in paths
    }
    needs = {
        module: {
            name if name in modules else name.rpartition(".")[0] for _, name in imported_names(path, root)
        }
        for module, path in modules.items()
    }
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        yield f"These modules depend on each other: {' <- '.join(error.args[1])}"


if __name__ == "__main__":
    root = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parent.parent
    found = [*violations(root), *cycles(root)]
    print("\n".join(found) or "Imports point the right way.")
    sys.exit(bool(found))
