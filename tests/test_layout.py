import ast
from pathlib import Path

import pytest

import dsajax as dsa

LAYERS = ["models", "solvers", "data", "likelihood", "simulation", "datasets", "inference", "output", "cli"]
ROOT = Path(dsa.__file__).parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


def rank(name):
    """Private helpers come before every layer."""
    return LAYERS.index(name) if name in LAYERS else -1


@pytest.mark.parametrize(
    "path", sorted(set(ROOT.rglob("*.py")) - {ROOT / "__main__.py"}), ids=lambda path: str(path.relative_to(ROOT))
)
def test_imports_point_up_the_layers(path):
    layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
    for name in imported(path):
        package, module, *_ = f"{name}.".split(".")
        assert package != "dsajax" or rank(module) <= rank(layer), name
        assert "._src" not in name
        if layer == "data":
            assert package not in ("jax", "equinox") and (
                package != "dsajax" or module in ("data", "_errors", "_text")
            ), name


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT.parent / "docs" / "api.md").read_text()
    for name in dsa.__all__:
        assert getattr(dsa, name) is not None and f"`{name}" in manual, name
