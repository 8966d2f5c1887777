"""What Spark's JSON reader lacks: refusals that name the file, and numbers with a stray word."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import Column, DataFrame, DataFrameReader
from pyspark.sql import functions as F

from ldaspark.engine.tables import column
from ldaspark.errors import InputError, listing
from ldaspark.tables.columns import is_text
from ldaspark.tables.text.cells import kind_of, stray_value, tidy
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.streams import SAMPLE_LINES, TextFile, read_head


def has_a_record_a_line(file: TextFile) -> bool:
    """If not, the file is one document. Either must be UTF-8."""
    head = read_head(file, TextOptions(encoding="latin-1"))  # which any bytes are
    try:
        text = head.text if head.encoding == "utf-8" else head.text.encode("latin-1").decode()
    except UnicodeError:
        text = "\0"
    if "\0" in text or head.encoding.startswith(("utf-16", "utf-32")):
        raise InputError(f"{file.path} is not UTF-8, as JSON must be. Save it as that.")
    return re.match(r"\s*\{.*\}[ \t]*(\r|\n|$)", text) is not None


def malformed(reader: DataFrameReader, paths: Sequence[str], error: Exception) -> InputError:
    """Spark says what is wrong when it infers the schema, but where only when it reads rows."""
    cause = re.search(r"JsonParseException: (.{1,200})", str(error))
    culprit = listing(paths)
    try:
        reader.schema("any string").load(list(paths)).write.format("noop").mode("append").save()
    except Exception as again:
        if file := re.search(r"while reading file (\S+?)\.?\s", str(again)):
            culprit = unquote(file[1]).removeprefix("file://")
    return InputError(
        f"{culprit} is not valid JSON: {cause[1] if cause else 'a record is no object'}"
    )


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
