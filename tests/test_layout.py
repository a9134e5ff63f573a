"""The layout that docs/architecture.md describes."""

import ast
import graphlib
from pathlib import Path

import pytest

import dsajax as dsa
from dsajax.results.result import Result

LAYERS = [
    "_version", "__init__", "common", "runtime", "signals", "models", "solvers", "data", "reading", "likelihood",
    "simulation", "datasets", "inference.workers", "inference.latent", "inference.problem", "inference.search",
    "inference.calibration", "results", "mle", "bootstrap", "posterior", "tracking", "pooling", "severity",
    "comparison", "storage", "batches", "output", "cli", "__main__",
]  # fmt: skip
WITHOUT_JAX = ("common", "signals", "data", "reading")
ROOT = Path(dsa.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text())
    for path in sorted(ROOT.rglob("*.py"))
}
PUBLIC_DESPITE_THE_NAME = {"_replace", "_asdict", "_make", "_fields", "_exit"}


def imported(tree):
    """Every import, those inside functions and under TYPE_CHECKING included."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


def own_imports(tree):
    names = [name.removeprefix("dsajax.") for name in imported(tree) if name.startswith("dsajax.")]
    return {name if name in MODULES else name.rpartition(".")[0] for name in names}


def rank(module):
    return next((at for at, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}.")), -1)


def kinds_of(base):
    for name in dsa.__all__:
        getattr(dsa, name)
    return {name for each in base.__subclasses__() for name in (each.__name__, *kinds_of(each))}


def private_fields_used(tree):
    """Those that are neither reached through `self` nor defined in the same file."""
    nodes = list(ast.walk(tree))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    used = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "super()")
    }
    return (
        {name for name in used if name.startswith("_") and not name.endswith("__")} - defined - PUBLIC_DESPITE_THE_NAME
    )


@pytest.mark.parametrize("module", MODULES)
def test_imports_point_up_the_layers(module):
    assert rank(module) >= 0 or module == "inference", "Add its package to LAYERS."
    assert {name for name in own_imports(MODULES[module]) if rank(name) > rank(module)} == set()


def test_no_files_import_each_other_in_a_circle():
    graph = {module: own_imports(tree) for module, tree in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(MODULES)


@pytest.mark.parametrize("module", [each for each in MODULES if each.split(".")[0] in WITHOUT_JAX])
def test_data_and_the_reader_need_no_jax(module):
    assert not {name.split(".")[0] for name in imported(MODULES[module])} & {"jax", "equinox"}
    assert {name.split(".")[0] for name in own_imports(MODULES[module])} <= set(WITHOUT_JAX)


def test_private_names_stay_in_their_module():
    trespasses = {}
    for module, tree in MODULES.items():
        trespasses[module] = private_fields_used(tree)
        names = [name for name in imported(tree) if not name.endswith("__")]
        trespasses[module] |= {name for name in names if "._" in name.removeprefix("dsajax._")}
    assert {module: names for module, names in trespasses.items() if names} == {}


@pytest.mark.parametrize("module", [each for each in MODULES if each.startswith(("output", "cli"))])
def test_output_knows_no_kind_of_result(module):
    nodes = list(ast.walk(MODULES[module]))
    named = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    named |= {name.rpartition(".")[2] for name in imported(MODULES[module])}
    assert not named & (kinds_of(Result) - {"Estimate"})
    compared = [each for node in nodes if isinstance(node, ast.Compare) for each in (node.left, *node.comparators)]
    assert "R_now" not in [each.value for each in compared if isinstance(each, ast.Constant)]


def test_the_kinds_of_result_include_the_joint_ones():
    assert {"Fit", "Track", "Joint", "JointPosterior", "Member"} <= kinds_of(Result)


def test_every_public_name_loads_and_is_documented():
    for name in dsa.__all__:
        assert getattr(dsa, name).__doc__, name
