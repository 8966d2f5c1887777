"""The package keeps its shape."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT

LAYERS = [
    "core", "results", "files", "tables", "features", "engine", "store", "local", "export", "ml",
    "report", "cli",
]  # fmt: skip


@pytest.fixture(scope="module")
def modules():
    """The nodes of each source file, by its module's name."""
    found = {}
    for path in (ROOT / "ldaspark").rglob("*.py"):
        tree = ast.parse(path.read_text())
        found[".".join(path.relative_to(ROOT).with_suffix("").parts)] = list(ast.walk(tree))
    return found


def running(nodes):
    """Without those that are only for type checkers, as where a result names what draws it."""
    blocks = [node for node in nodes if isinstance(node, ast.If)]
    for_types = [block for block in blocks if getattr(block.test, "id", "") == "TYPE_CHECKING"]
    return set(nodes).difference(*map(ast.walk, for_types))


def imports(nodes):
    """Modules, and also the names in them, which may be modules too."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{name.name}" for name in node.names)


def test_imports_point_down_the_layers(modules):
    for module, nodes in modules.items():
        layer = module.split(".")[1]
        if layer in LAYERS:
            above = tuple(f"ldaspark.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
            assert not [name for name in imports(nodes) if name.startswith(above)], module


def test_spark_is_imported_only_where_it_belongs(modules):
    for module, nodes in modules.items():
        is_plain = re.match(
            r"ldaspark\.(core|tables|features|store|local|engine(?!\.spark))", module
        )
        spark = [n for n in imports(nodes) if n.startswith(("pyspark", "ldaspark.engine.spark"))]
        assert not (is_plain and spark), module


def test_no_modules_import_each_other_in_a_circle(modules):
    graph = {name: set(imports(running(own))) & modules.keys() for name, own in modules.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_an_assignment_does_one_thing(modules):
    packed = [
        f"{module}:{node.lineno}"
        for module, nodes in modules.items()
        for node in nodes
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
    ]
    assert not packed


def test_the_jobs_and_the_report_touch_no_private_member_of_the_public_classes():
    private = r"\b(?:model|statistics|estimator|report|summary)\._[a-z]|\._declared\b"
    for layer in ("cli", "report"):
        for path in (ROOT / "ldaspark" / layer).rglob("*.py"):
            assert not re.findall(private, path.read_text()), path
