"""The scorer as pandas UDFs that return structs."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID, uuid4
from weakref import WeakValueDictionary

import pandas as pd
import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark.engine.row_numbers import FeatureFiles
from ldaspark.engine.runner import AnyStep
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.runner import SparkRunner, prepare_worker
from ldaspark.engine.spark.schemas import spark_schema, vector_column
from ldaspark.engine.udf_bodies import (
    INSTANT,
    Arguments,
    SharedScores,
    all_scores,
    field_names,
    is_small,
    is_spread,
)

_ANCHOR = "_ldaspark_anchor"
# In a worker, by `transform` and task. An entry goes with the task's UDFs, and closes its file.
_shared: WeakValueDictionary[tuple[UUID, int], SharedScores] = WeakValueDictionary()


class LooseColumn(NamedTuple):
    """An input that crosses to Python by itself."""

    column: Column
    dtype: pa.DataType

    @classmethod
    def of(cls, column: Column, dtype: pa.DataType) -> "LooseColumn":
        if dtype == pa.int64():  # pandas holds integers with nulls as doubles, which lose digits
            return cls(column.cast("string"), pa.string())
        if dtype == INSTANT:  # pandas would get it in the session's time zone
            return cls(F.unix_micros(column).cast("string"), dtype)
        return cls(column, dtype)


class OutputColumn(NamedTuple):
    value: Column  # an array, or a single value
    is_scored: Column

    def named(self, name: str, is_array: bool, vector: dict[str, Any] | None) -> Column:
        """With the metadata of a `vector`, an array becomes that."""
        if not is_array:
            return self.value.alias(name)
        if vector is not None:
            return vector_column(self.value, self.is_scored, name, vector)
        return F.when(self.is_scored, self.value).alias(name)


class UdfScores(NamedTuple):
    frame: DataFrame  # with the helper columns
    outputs: dict[str, OutputColumn]
    helpers: list[str]


def udf_scores(
    runner: SparkRunner,
    scorer: Scorer,
    frame: DataFrame,
    files: FeatureFiles | None,
    numbers: Sequence[Column],
    loose: Sequence[LooseColumn],
    selects_all: bool,
) -> UdfScores:
    """The UDFs read the packed numbers from `files`, or else get them as `numbers`."""
    if files is None:
        # Spark moves a filter on an output down its plan, with a copy of the UDF, which then meets
        # rows that a join would drop. An argument from a generator holds it in place, while other
        # filters still pass. That row-based step also spares Spark 4.3 a failure, of a pandas UDF
        # straight over a columnar scan with a vector column.
        frame = frame.select("*", F.explode(F.array(F.lit(True))).alias(_ANCHOR))
        inputs = [F.col(_ANCHOR), *numbers]
    else:
        inputs = [F.expr(sql) for sql in files.address.values()]
    inputs += [each.column for each in loose]
    arguments = Arguments([each.dtype for each in loose], files)

    structs = {}
    udfs = {}
    for group in _groups(scorer, selects_all):
        own = scorer.only(group)
        # Spark may send the features twice, so UDFs share their work only by row number.
        if files is not None and all(is_small(scorer, output) for output in group):
            name = uuid4()
            for output in group:
                structs[output] = f"_ldaspark_{output}"
                udfs[structs[output]] = _udf_of_one(runner, own, arguments, output, name)
        else:
            structs.update(dict.fromkeys(group, f"_ldaspark_{group[0]}"))
            udfs[structs[group[0]]] = _udf_of_all(runner, own, arguments)
    if scorer.handle_invalid == "skip":  # or Spark would run them once to filter and once to select
        udfs = {struct: udf.asNondeterministic() for struct, udf in udfs.items()}

    scored = frame.select("*", *(udf(*inputs).alias(struct) for struct, udf in udfs.items()))
    sizes = scorer.sizes
    outputs = {output: _output(structs[output], output, size) for output, size in sizes.items()}
    if scorer.handle_invalid == "skip":
        smallest = min(sizes, key=lambda output: (output in scorer.extras, sizes[output]))
        scored = scored.where(outputs[smallest].is_scored)
    return UdfScores(scored, outputs, [*udfs, _ANCHOR])


def _groups(scorer: Scorer, selects_all: bool) -> list[list[str]]:
    """Spark runs no UDF whose result is unused, so each costly output gets one of its own."""
    if selects_all:  # then one worker does
        return [list(scorer.outputs)]
    small = [output for output in scorer.outputs if is_small(scorer, output)]
    costly = [[output] for output in scorer.outputs if output not in small]
    return [small, *costly] if small else costly


def _output(struct: str, output: str, size: int) -> OutputColumn:
    parts = [f"{struct}.{name}" for name in field_names(output, size)]
    value = f"array({', '.join(parts)})" if is_spread(size) else parts[0]
    return OutputColumn(F.expr(value), F.expr(f"{parts[0]} IS NOT NULL"))


def _struct_type(scorer: Scorer, outputs: Iterable[str]) -> T.StructType:
    columns = dict(zip(scorer.outputs, spark_schema(scorer.fields), strict=True))
    struct = T.StructType()
    for output in outputs:
        size = scorer.sizes[output]
        for name in field_names(output, size):
            struct.add(name, T.DoubleType() if is_spread(size) else columns[output].dataType)
    return struct


def _udf_of_all(runner: SparkRunner, scorer: Scorer, arguments: Arguments) -> Any:
    step = scorer.as_step(runner, partial(_step_of_all, arguments))

    # Spark tells the kind of UDF by these annotations, and shows this name in its plans.
    def ldaspark_score(batches: Iterator[tuple[pd.Series, ...]]) -> Iterator[pd.DataFrame]:
        return step(batches)

    return F.pandas_udf(ldaspark_score, _struct_type(scorer, scorer.outputs))  # type: ignore[call-overload]


def _udf_of_one(
    runner: SparkRunner, scorer: Scorer, arguments: Arguments, output: str, transform: UUID
) -> Any:
    step = scorer.as_step(runner, partial(_step_of_one, arguments, output, transform))

    def ldaspark_score(*series: pd.Series) -> pd.DataFrame:
        return step(series)

    return F.pandas_udf(ldaspark_score, _struct_type(scorer, [output]))  # type: ignore[call-overload]


def _step_of_all(arguments: Arguments, scorer: Scorer) -> AnyStep:
    prepare_worker()
    return partial(all_scores, arguments, scorer)


def _step_of_one(arguments: Arguments, output: str, transform: UUID, scorer: Scorer) -> AnyStep:
    prepare_worker()
    task = TaskContext.get()
    assert task is not None
    scores = _shared.setdefault((transform, task.taskAttemptId()), SharedScores(arguments, scorer))
    return partial(scores.of, output)
