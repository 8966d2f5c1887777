"""The package keeps its shape."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import ldaspark
from tests.helpers import ROOT

LAYERS = [
    "core", "results", "files", "tables", "features", "engine", "store", "export", "ml", "report",
    "cli",
]  # fmt: skip
ESTIMATORS = [name for name in ldaspark.__all__ if f"{name}Model" in ldaspark.__all__]
ESTIMATORS.remove("SegmentedDiscriminantAnalysis")  # which takes another estimator


@pytest.fixture(scope="module")
def modules():
    """The nodes of each source file, by its module's name."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): list(
            ast.walk(ast.parse(path.read_text()))
        )
        for path in (ROOT / "ldaspark").rglob("*.py")
    }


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
        is_plain = re.match(r"ldaspark\.(core|tables|features|store|engine(?!\.spark))", module)
        spark = [n for n in imports(nodes) if n.startswith(("pyspark", "ldaspark.engine.spark"))]
        assert not (is_plain and spark), module


def test_no_modules_import_each_other_in_a_circle(modules):
    graph = {module: set(imports(nodes)) & modules.keys() for module, nodes in modules.items()}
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


def test_the_jobs_and_the_report_touch_no_private_member_of_another_object():
    private = r"\b(?:model|statistics|estimator|report|summary)\._[a-z]"
    for layer in ("cli", "report"):
        for path in (ROOT / "ldaspark" / layer).glob("*.py"):
            assert not re.findall(private, path.read_text()), path


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimators_signature_has_every_param_with_its_default(name):
    estimator = getattr(ldaspark, name)
    listed = {each.name: each.default for each in inspect.signature(estimator).parameters.values()}
    assert listed == {name: param.default for name, param in estimator.declared().items()}


@pytest.mark.slow
def test_mypy_knows_params_and_models_in_a_users_program(tmp_path):
    (tmp_path / "program.py").write_text(
        "import pandas as pd\nfrom ldaspark import LinearDiscriminantAnalysis as LDA\n"
        "model = LDA(shrinkage=0.1).setK(1).fit(pd.DataFrame())\n"
        "print(model.setCosts(None).coefficientMatrix, model.getK())\n"
        "LDA(shrinkge=0.1)\nLDA(k='two')\nmodel.subclassMeans\n"
    )
    command = [sys.executable, "-m", "mypy", tmp_path / "program.py"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"py:(\d+): error", found) == ["5", "6", "7"], found
