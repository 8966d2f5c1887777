"""The one scorer: add a rule's outputs to a table, lazily."""

from collections.abc import Mapping, Sequence

from pyspark.ml.functions import array_to_vector
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark.core.labels import label_kind
from ldaspark.core.rule import Rule
from ldaspark.engine.runtime import share
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.tables import DirectSource, Table, addressable, column, number_parts
from ldaspark.engine.udf import scoring_udf, udf_outputs
from ldaspark.errors import InputError, listing
from ldaspark.tables.layout import Layout

_SCORES = "_ldaspark_scores"
_LABEL_TYPES = {"text": T.StringType(), "boolean": T.BooleanType(), "numeric": T.DoubleType()}

# A frame, the names in it of the columns that pass through, and a column for each output.
_Scored = tuple[DataFrame, list[str], list[Column]]


def score(
    table: Table,
    rule: Rule,
    layout: Layout,
    outputs: Mapping[str, str],
    handle_invalid: str,
    as_vectors: bool = True,
    kept: Sequence[str] | None = None,
) -> DataFrame:
    """Add a column for each of `outputs`, which maps what the rule computes to a column name.

    Of a DataFrame, `kept` columns pass through, by default all; a direct source knows its own.
    """
    if isinstance(table, DirectSource):
        kept = [field.name for field in table.kept]
        table = table if (frame := table.fallback()) is None else frame
    kept = table.columns if kept is None else list(kept)
    _check_names(kept, list(outputs.values()))
    scorer = Scorer(rule.trimmed(outputs), layout, tuple(outputs), handle_invalid == "error")
    types = [_type_of(output, rule) for output in outputs]
    if isinstance(table, DirectSource):
        frame, passed, values = _score_directly(table, scorer, types)
    else:
        frame, passed, values = _score_in_udf(table, scorer, types, kept, handle_invalid == "skip")
    if handle_invalid == "skip":
        frame = frame.where(values[0].isNotNull())

    results = [
        _vector(value, name, size) if as_vectors and size else value.alias(name)
        for value, name, size in zip(values, outputs.values(), scorer.sizes, strict=True)
    ]
    if [*kept, _SCORES] == frame.columns:  # unrenamed, so that the caller's references still hold
        return frame.select("*", *results).drop(_SCORES)
    renamed = (column(name).alias(original) for name, original in zip(passed, kept, strict=True))
    return frame.select(*renamed, *results)


def _score_directly(source: DirectSource, scorer: Scorer, types: list[T.DataType]) -> _Scored:
    schema = T.StructType()
    for field in source.kept:
        schema.add(f"c{len(schema)}", field.dataType, True, field.metadata)
    passed = schema.fieldNames()
    for kind in types:
        schema.add(f"c{len(schema)}", kind)
    fetch = share(source.sparkSession, scorer)
    batches = source.batches(scorer.layout.inputs, with_kept=True)
    frame = batches.map(lambda values: fetch().score_beside_kept(values)).to_frame(schema)
    return frame, passed, [F.col(name) for name in schema.names[len(passed) :]]


def _score_in_udf(
    original: DataFrame, scorer: Scorer, types: list[T.DataType], kept: list[str], filtered: bool
) -> _Scored:
    frame, names = addressable(original)
    layout = scorer.layout
    inputs = number_parts(original.schema, names, layout)
    inputs += [column(names[name]).cast("string") for name in layout.levels]
    udf = scoring_udf(frame.sparkSession, scorer, types)
    if filtered:
        udf = udf.asNondeterministic()  # or Spark would run it once to filter and once to select

    # Spark 4.3 fails on a pandas UDF straight over a columnar scan with a vector column. A filter
    # that is always true, yet too opaque to be optimised away, puts a row-based step between.
    if '"udt"' in frame.schema.json():
        frame = frame.where(F.abs(column(names[layout.inputs[0]]).isNull().cast("int")) < 2)
    passed = frame.columns if kept == original.columns else [names[name] for name in kept]
    return frame.withColumn(_SCORES, udf(*inputs)), passed, udf_outputs(F.col(_SCORES), scorer)


def _type_of(output: str, rule: Rule) -> T.DataType:
    if output == "prediction":
        return _LABEL_TYPES[label_kind(rule.classes[0])]
    return T.DoubleType() if output == "distance" else T.ArrayType(T.DoubleType())


def _vector(values: Column, name: str, size: int) -> Column:
    vectors = F.when(values.isNotNull(), array_to_vector(values))
    return vectors.alias(name, metadata={"ml_attr": {"num_attrs": size}})


def _check_names(existing: Sequence[str], added: Sequence[str]) -> None:
    if not added:
        raise InputError("Every output column's name is empty, so there is nothing to add.")
    lowered = [name.lower() for name in (*existing, *added)]
    if clashes := [name for name in added if lowered.count(name.lower()) > 1]:
        raise InputError(
            f"The output column {listing(dict.fromkeys(clashes))} already exists. "
            "Drop or rename it, or give the output another name."
        )
