"""A plan on Spark Connect, which shows only the text of `explain`.

That hides an assembler's function, a table's default values and a table format's column mapping. So
here the features must be columns of Parquet files that were read by their path.
"""

import math
import re
from collections.abc import Collection
from functools import cached_property
from itertools import accumulate
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from ldaspark.engine.spark.direct.file_sources import HONOURED_OPTIONS
from ldaspark.engine.spark.direct.plans import ROW_STEPS, Origin, Plan, Stored
from ldaspark.engine.spark.direct.relations import NamedFile, Relation, scan_needs
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.engine.spark.schemas import arrow_fields
from ldaspark.files.listing import is_hidden

_STEP = re.compile(r"^\(\d+\) (\w+)(.*)$", re.MULTILINE)
_ATTRIBUTE = re.compile(r"(.*?)#\d+l?(?:, |$)")
_BY_CHANCE = re.compile(
    r"(rand\w*|uniform|uuid|shuffle|\w+_id|udf|reflect|java_method)\(|evalpython"
)


class ExplainedPlan(Plan):
    def __init__(self, frame: Any, runner: SparkRunner) -> None:
        text = frame._explain_string(mode="formatted")
        self._fields = arrow_fields(frame.schema)
        self._text = text.lower()  # since Spark's references vary in that
        (scan, source), *steps = _STEP.findall(text)
        self.steps = [f"{step}Exec" for step, _ in steps if step != "ColumnarToRow"]
        for step in reversed(self.steps):
            scan_needs(step in ROW_STEPS, f"its plan has a {step}")
        is_by_path = (scan, source.strip()) == ("Scan", "parquet")
        is_plain = is_by_path and self._detail("location").startswith("inmemoryfileindex")
        scan_needs(is_plain, "Spark Connect shows enough only of Parquet that is read by its path")
        # Spark reads a path that is given twice for a second time, but names its files once.
        has_one_path = ", " not in self._detail("location")
        scans_all = has_one_path and not self._detail("partitionfilters")
        self.relation = _ExplainedFiles(frame, runner, scans_all)

    @property
    def is_repeatable(self) -> bool:
        return not _BY_CHANCE.search(self._text)

    @property
    def is_by_chance(self) -> bool:
        return "SampleExec" in self.steps or not self.is_repeatable

    def origins(self) -> list[Origin]:
        scanned = self._detail(r"output \[\d+\]")[1:-1]
        in_files = _without_inner_fields(self._detail("readschema"))
        stored = {}
        for attribute in _ATTRIBUTE.finditer(scanned):
            if f"<{attribute[1]}:" in in_files or f",{attribute[1]}:" in in_files:
                stored[attribute[0].removesuffix(", ")] = attribute[1]
        # Whole items of a list, each of which only gives an attribute another name.
        renamings = re.findall(r"(?:\[|, )((?:(?!, )[^\[\n])+) as (\w+)#", self._text)
        sources = {name: stored.get(attribute) for attribute, name in renamings}
        return [_stored(sources.get(column.name), column) for column in self._fields]

    def shows_address(self, frame: DataFrame) -> bool:
        if "_metadata" in map(str.lower, frame.columns):
            return False
        try:
            numbered: Any = frame.selectExpr("_metadata.row_index")
            return "_tmp_metadata_row_index" in numbered._explain_string(mode="formatted")
        except PySparkException:
            return False

    def _detail(self, name: str) -> str:
        """Of the scan, which comes first."""
        line = re.search(rf"^{name}: (.*)$", self._text, re.MULTILINE)
        return line[1] if line else ""


class _ExplainedFiles(Relation):
    columns: dict[str, pa.Field] = {}
    size = math.inf

    def __init__(self, frame: DataFrame, runner: SparkRunner, scans_all: bool) -> None:
        super().__init__(runner)
        self._frame = frame
        self._scans_all = scans_all

    @property
    def has_whole_files(self) -> bool:
        """Spark also lists files that lie beside partition folders, and then passes over them."""
        folders = {re.sub("=[^/]*", "=", uri.rpartition("/")[0]) for uri in self._uris}
        return self._scans_all and len(folders) == 1 and _has_only_honoured_options(self._frame)

    def _named(self, columns: Collection[str]) -> list[NamedFile]:
        return [NamedFile(uri, None, {}) for uri in self._uris]

    @cached_property
    def _uris(self) -> list[str]:
        """Without Parquet's summary files."""
        uris = sorted(map(unquote, self._frame.inputFiles()))
        return [uri for uri in uris if not is_hidden(uri.rpartition("/")[2])]


def _has_only_honoured_options(frame: Any) -> bool:
    """The client's own plan has them, unless it starts from a view or from SQL."""
    step = frame._plan
    while step._child is not None:
        step = step._child
    if type(step).__name__ != "DataSource":
        return False
    return all(HONOURED_OPTIONS.fullmatch(option.lower()) for option in step._options or ())


def _without_inner_fields(struct: str) -> str:
    """Of a type's text, such as struct<a:int,b:struct<c:int>>."""
    depths = accumulate((letter == "<") - (letter == ">") for letter in struct)
    return "".join(letter for letter, depth in zip(struct, depths, strict=True) if depth == 1)


def _stored(name: str | None, column: pa.Field) -> Origin:
    return None if name is None else Stored(column.with_name(name), column.type)
