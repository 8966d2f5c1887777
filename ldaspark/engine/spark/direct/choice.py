"""When the direct scan may read a DataFrame's features, and in which of its two ways.

If the plan keeps whole files and computes nothing that is needed, Python reads them and Spark runs
no query. Otherwise Spark runs the plan, and Python reads the features by row number. Whatever is
not known to be safe is left to Spark's reader.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from ldaspark.engine.row_numbers import FeatureFiles, checked_as_by_assembler
from ldaspark.engine.runner import Route
from ldaspark.engine.spark.direct.explained import ExplainedPlan
from ldaspark.engine.spark.direct.plans import Assembled, ClassicPlan, Origin, Plan, Stored
from ldaspark.engine.spark.direct.relations import scan_needs
from ldaspark.engine.spark.helper import is_classic, ticket_sql
from ldaspark.engine.spark.runner import SparkRunner, spark_setting
from ldaspark.engine.table import Reading
from ldaspark.errors import ScanUnavailableError
from ldaspark.features.layout import Layout
from ldaspark.tables.formats.columnar import read_columns
from ldaspark.tables.names import backquoted
from ldaspark.tables.types import is_number

_NEEDED_SETTINGS = {
    "spark.ldaspark.directScan": "true",
    "spark.sql.caseSensitive": "false",
    "spark.sql.files.archive.reader.enabled": "false",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
}
_NAME = "_ldaspark_column"
_ADDRESS_COST = 10  # Spark sends so many numbers in the time that it takes for an address
_SMALL_BYTES = 2**23  # of files that either way reads in the time that a job takes to start


@dataclass(frozen=True)
class DirectScan:
    """Each method raises `ScanUnavailableError`, with the reason, where Spark must read."""

    frame: DataFrame
    runner: SparkRunner
    layout: Layout
    numbers: Sequence[str]  # the layout's columns, in SQL

    def read(self, others: Sequence[str]) -> Reading:
        """Batches of the numbers, and then of these columns in SQL."""
        with self._planning():
            plan = self._plan([*self.numbers, *others])
            origins = plan.origins()
            try:
                return self._read_whole_files(plan, origins)
            except ScanUnavailableError:
                features = self._stored_features(origins)
                scan_needs(_is_worth_it(plan, origins[0], len(features)), "it has few features")
                files = self._feature_files(plan, origins, others)
        addressed = self.runner.partitions_of(self._select([*files.address.values(), *others]))
        return Reading(addressed.map(files.with_features).by(route_of(files)), is_quick=False)

    def files_to_score(self) -> FeatureFiles:
        """For a UDF beside all of the frame's columns."""
        with self._planning():
            plan = self._plan([*self.numbers, "*"])
            # Asking for row numbers hides the frame from a cache that is made later.
            scan_needs(plan.is_repeatable, "a Python UDF or chance may give other values")
            return self._feature_files(plan, plan.origins(), None)

    @contextmanager
    def _planning(self) -> Iterator[None]:
        spark = self.runner.spark
        scan_needs(not self.frame.isStreaming, "it is a stream")
        for key, needed in _NEEDED_SETTINGS.items():
            scan_needs(
                spark_setting(spark, key, needed).lower() == needed, f"{key} is not {needed}"
            )
        try:
            yield
        except (Py4JError, PySparkException) as error:  # other internals, or a locked server
            raise ScanUnavailableError(
                f"its plan cannot be read ({type(error).__name__})"
            ) from None

    def _select(self, columns: Sequence[str]) -> DataFrame:
        named = [sql if sql == "*" else f"{sql} AS {_NAME}{at}" for at, sql in enumerate(columns)]
        return self.frame.selectExpr(*named)

    def _plan(self, columns: Sequence[str]) -> Plan:
        kind = ClassicPlan if is_classic(self.runner.spark) else ExplainedPlan
        return kind(self._select(columns), self.runner)

    def _read_whole_files(self, plan: Plan, origins: Sequence[Origin]) -> Reading:
        scan_needs(plan.has_whole_files, "it leaves rows out")
        features = self._stored_features(origins)
        columns = list(features)
        for origin in origins[len(self.numbers) :]:
            if not isinstance(origin, Stored) or origin.dtype != origin.column.type:
                raise ScanUnavailableError("Spark computes a column")
            columns.append(origin.column)
        read = partial(read_columns, plan.relation.format, pa.schema(columns), len(features))
        batches = self.runner.read(plan.relation.opened(columns).files, read)
        if _refuses_invalid(origins[0]):
            batches = batches.map(partial(checked_as_by_assembler, len(features)))
        return Reading(batches, is_quick=True)

    def _feature_files(
        self, plan: Plan, origins: Sequence[Origin], others: Sequence[str] | None
    ) -> FeatureFiles:
        """`others` are the columns that Spark is to send, if that is known."""
        features = self._stored_features(origins)
        scan_needs(bool(features), "it has no numeric feature")
        relation = plan.relation
        if relation.address is None:
            raise ScanUnavailableError("Delta numbers rows only where deletion vectors are enabled")
        scan_needs(plan.shows_address(self.frame), "Spark does not show its rows' numbers")
        files, systems = relation.opened(features, most=1)
        scan_needs(not files[0].constants, "it is partitioned by a feature")

        address = dict(relation.address)
        if systems.need_hadoop:
            address["ticket"] = ticket_sql(self.runner.spark)
        may_move_filter = "FilterExec" in plan.steps and relation.is_partitioned
        if isinstance(origins[0], Assembled) and may_move_filter:
            self._check_same_draws(plan, list(address.values()), others)
        refuses = _refuses_invalid(origins[0])
        return FeatureFiles(address, systems, relation.format, pa.schema(features), refuses)

    def _stored_features(self, origins: Sequence[Origin]) -> list[pa.Field]:
        features = []
        for name, origin in zip(self.layout.columns, origins, strict=False):
            if isinstance(origin, Assembled) and len(origin.columns) == self.layout.length:
                features += origin.columns
            elif isinstance(origin, Stored):
                features.append(origin.column)
            else:
                raise ScanUnavailableError(f"the column {name!r} is not stored in its files")
        return features

    def _check_same_draws(
        self, plan: Plan, address: Sequence[str], others: Sequence[str] | None
    ) -> None:
        """Spark moves no filter past an assembler, but does once the vectors are not needed.

        One on partitions then changes how the files are dealt out, and so what a sample draws.
        """
        if others is None:
            names = [name for name in self.frame.columns if name not in self.layout.columns]
            others = [backquoted(name) for name in names]
        pruned = self._plan([*address, *others])
        has_moved = len(pruned.relation.partition_filters) != len(plan.relation.partition_filters)
        scan_needs(not (has_moved and pruned.is_by_chance), "it would draw other rows")


def route_of(files: FeatureFiles) -> Route:
    through = ", through Hadoop" if files.systems.need_hadoop else ""
    return Route("direct", f"Spark numbers the rows, and Python reads their features{through}")


def _is_worth_it(plan: Plan, origin: Origin, features: int) -> bool:
    """Whether a fit by row number is no slower than by Spark's reader."""
    is_plain = isinstance(origin, Stored) and is_number(origin.dtype)
    is_narrow = is_plain and features < _ADDRESS_COST
    return not is_narrow or plan.relation.size < _SMALL_BYTES


def _refuses_invalid(origin: Origin) -> bool:
    return isinstance(origin, Assembled) and not origin.keeps_invalid
