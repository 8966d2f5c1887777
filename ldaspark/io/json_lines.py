"""JSON input through Spark's reader, without letting one stray word turn a column into text."""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ldaspark.engine.columns import is_text
from ldaspark.engine.tables import column
from ldaspark.io.text.cells import kind_of, stray_value, tidy
from ldaspark.io.text.streams import SAMPLE_LINES


def numbers_in_text(frame: DataFrame, missing: Sequence[str]) -> list[str]:
    """The columns that Spark took for text, though most of a sample of them is numbers."""
    names = [field.name for field in frame.schema if is_text(field.dataType)]
    rows = frame.select(*map(column, names)).take(SAMPLE_LINES) if names else []
    samples = (pa.array([row[place] for row in rows], pa.string()) for place in range(len(names)))
    return [
        n
        for n, cells in zip(names, samples, strict=True)
        if kind_of(tidy(cells, missing)) == "number"
    ]


def as_name(name: str, missing: Sequence[str]) -> Column:
    word = F.trim(column(name))
    return F.when(~word.isin(*missing), F.regexp_replace(word, r"^(-?(0|[1-9]\d*))\.0+$", "$1"))


def as_number(name: str, missing: Sequence[str]) -> Column:
    """Fails on a value that is neither a number nor missing, naming it and its file."""
    word = F.trim(column(name))
    before, middle, after = str(stray_value("\0", name, "'\0'")).split("\0")
    message = F.concat(
        F.lit(before), F.col("_metadata.file_path"), F.lit(middle), word, F.lit(after)
    )
    is_number = word.rlike(r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|Infinity)$")
    refused = F.raise_error(F.concat(F.lit("ldaspark.InputError: "), message, F.lit("\n")))
    return (
        F.when(word.isNull() | word.isin(*missing), None)
        .when(is_number, word.cast("double"))
        .otherwise(refused)
    )
