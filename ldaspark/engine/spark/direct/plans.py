"""Tracing a DataFrame's columns through Spark's plan, back to the columns of its Parquet files."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from ldaspark.engine.spark.direct.file_sources import file_source
from ldaspark.engine.spark.direct.iceberg import Iceberg
from ldaspark.engine.spark.direct.relations import Java, Relation, class_name, scan_needs, texts
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.tables.types import is_list, is_number

_PYTHON_STEPS = {"ArrowEvalPythonExec", "BatchEvalPythonExec"}
# Through these steps rows stay in their partition and their order, and keep their file and number.
# A sort, as in `randomSplit`, has Spark decode the features anyway, so nothing would be gained.
ROW_STEPS = {"ProjectExec", "FilterExec", "SampleExec", "CoalesceExec", *_PYTHON_STEPS}
_SCANS: dict[str, Callable[[Java, SparkRunner], Relation]] = {
    "FileSourceScanExec": file_source,
    "BatchScanExec": Iceberg,
}
_CAST = re.compile(r"(?:try_)?cast\((?P<value>.*) as (?P<type>[\w<>]+)\)", re.DOTALL)
_WIDER_TYPES = {
    "smallint": pa.int16(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "double": pa.float64(),
    "array<double>": pa.list_(pa.float64()),
}
_ASSEMBLER = "org.apache.spark.ml.feature.VectorAssembler"


@dataclass(frozen=True)
class Stored:
    """A column of the files, perhaps after casts that leave it the same as a feature."""

    column: pa.Field
    dtype: pa.DataType  # after those casts


@dataclass(frozen=True)
class Assembled:
    """A `VectorAssembler`'s vector of such columns."""

    columns: list[pa.Field]
    keeps_invalid: bool  # otherwise a null or NaN is an error


Origin: TypeAlias = Stored | Assembled | None  # None for what Spark computes
# By the text of an attribute, name#id, in lower case since Spark's references vary in that.
_Origins: TypeAlias = Mapping[str, Origin]


class Plan(ABC):
    """Steps over one scan of Parquet. Any other plan raises `ScanUnavailableError`."""

    relation: Relation
    steps: list[str]  # their classes, from the scan upwards

    @property
    def has_whole_files(self) -> bool:
        return set(self.steps) <= {"ProjectExec"} and self.relation.has_whole_files

    @property
    @abstractmethod
    def is_repeatable(self) -> bool:
        """Whether a second run gives the same values. A Python UDF seldom declares that."""

    @property
    @abstractmethod
    def is_by_chance(self) -> bool:
        """Whether its rows or values depend on how the files are dealt to partitions."""

    @abstractmethod
    def origins(self) -> list[Origin]:
        """Of each of the frame's columns."""

    @abstractmethod
    def shows_address(self, frame: DataFrame) -> bool:
        """Whether the frame that this plan selects from can give its relation's address."""


class ClassicPlan(Plan):
    """A DataFrame keeps its first plan, with that plan's files, so `frame` must be a new one."""

    def __init__(self, frame: DataFrame, runner: SparkRunner) -> None:
        self._query = frame._jdf.queryExecution()
        self._nodes: list[Java] = []  # from the scan upwards
        self.steps = []
        node = self._query.sparkPlan()
        while (step := class_name(node)) not in _SCANS:
            scan_needs(step in ROW_STEPS, f"its plan has a {step}")
            self._nodes.insert(0, node)
            self.steps.insert(0, step)
            node = node.child()
        self._scan = node
        self.relation = _SCANS[step](node, runner)

    def shows_address(self, frame: DataFrame) -> bool:
        query = frame._jdf.queryExecution().analyzed()
        hidden = [text.rpartition("#")[0] for text in texts(query.metadataOutput())]
        own = [*self.relation.columns, *map(str.lower, frame.columns)]
        needed = self.relation.address_columns
        is_of_one_table = query.collectLeaves().size() == 1
        return is_of_one_table and all(
            hidden.count(name) == 1 and name not in own for name in needed
        )

    @property
    def is_repeatable(self) -> bool:
        is_deterministic = self._query.optimizedPlan().deterministic()
        return bool(is_deterministic) and _PYTHON_STEPS.isdisjoint(self.steps)

    @property
    def is_by_chance(self) -> bool:
        return "SampleExec" in self.steps or not self._query.optimizedPlan().deterministic()

    def origins(self) -> list[Origin]:
        origins: dict[str, Origin] = {}
        for attribute in _lower_texts(self._scan.output()):
            column = self.relation.columns.get(attribute.rpartition("#")[0])
            origins[attribute] = None if column is None else Stored(column, column.type)
        for node, step in zip(self._nodes, self.steps, strict=True):
            if step == "ProjectExec":
                origins = _projected(node, origins)
        top = self._nodes[-1] if self._nodes else self._scan
        return [origins.get(attribute) for attribute in _lower_texts(top.output())]


def _projected(project: Java, inputs: _Origins) -> dict[str, Origin]:
    attributes = _lower_texts(project.output())
    expressions = _lower_texts(project.projectList())
    scan_needs(len(attributes) == len(expressions), "its columns cannot be told apart")
    outputs: dict[str, Origin] = {}
    for index, attribute in enumerate(attributes):
        expression = expressions[index].removesuffix(f" as {attribute}")
        if expression.startswith("udf(struct(") and expression not in inputs:
            outputs[attribute] = _assembled(project.projectList().apply(index).child(), inputs)
        else:
            outputs[attribute] = _origin(expression, inputs)
    return outputs


def _origin(expression: str, inputs: _Origins) -> Origin:
    cast = _CAST.fullmatch(expression)
    if expression in inputs or not cast:
        return inputs.get(expression)
    value = _origin(cast["value"], inputs)
    dtype = _WIDER_TYPES.get(cast["type"])
    if isinstance(value, Stored) and dtype is not None and _loses_nothing(value.dtype, dtype):
        return Stored(value.column, dtype)
    return None


def _loses_nothing(before: pa.DataType, after: pa.DataType) -> bool:
    """For a feature, which becomes a double anyway."""
    if is_list(after):
        return is_list(before) and is_number(before.value_type)
    if after == pa.float64():
        return is_number(before)
    is_whole = pa.types.is_integer(before) or pa.types.is_boolean(before)
    return bool(is_whole and before.bit_width <= after.bit_width)


def _assembled(call: Java, inputs: _Origins) -> Assembled | None:
    if class_name(call) != "ScalaUDF":
        return None
    function = call.function()
    if not function.getClass().getName().startswith(f"{_ASSEMBLER}$"):
        return None
    columns = []
    for expression in _lower_texts(call.children().head().valExprs()):
        value = _origin(expression, inputs)
        if not (isinstance(value, Stored) and is_number(value.dtype)):
            return None
        columns.append(value.column)
    return Assembled(columns, _takes_nan(function))


def _takes_nan(assemble: Java) -> bool:
    """The plan does not show an assembler's `handleInvalid`, so try its function on one NaN."""
    gateway = SparkContext._gateway
    assert gateway is not None
    cells = gateway.new_array(gateway.jvm.java.lang.Object, 1)
    cells[0] = float("nan")
    try:
        assemble.apply(gateway.jvm.org.apache.spark.sql.RowFactory.create(cells))
    except (Py4JJavaError, PySparkException):
        return False
    return True


def _lower_texts(items: Java) -> list[str]:
    return [text.lower() for text in texts(items)]
