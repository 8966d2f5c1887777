"""Writing scores as Parquet, CSV or JSON Lines, with the file names that Spark would give."""

import base64
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ldaspark.errors import InputError, listing
from ldaspark.files.places import Place
from ldaspark.tables.conversion import as_portable
from ldaspark.tables.types import SPARK_SCHEMA, is_list, is_number, is_text, is_vector, spark_json
from ldaspark.tables.vectors import dense_lists

_ROW_GROUP_BYTES = 2**25  # each task holds one, and a reader can give each to a core of its own
# What a spreadsheet would run as a formula, unless all of it is a signed number.
_FORMULA = r"^([\t\r]|\s*[-=+@])"
_SIGNED_NUMBER = r"^[-+][0-9.,]+([eE][-+]?[0-9]+)?$"
# The backslash comes first, since the others' escapes add more of them.
_JSON_ESCAPES = {each: json.dumps(each)[1:-1] for each in ("\\", '"', *map(chr, range(32)))}


@dataclass(frozen=True)
class JsonLines:
    names: Sequence[str]
    header = None

    def of(self, batch: pa.RecordBatch) -> pa.Array:
        return _json_object(self.names, [as_portable(column) for column in batch.columns])


@dataclass(frozen=True)
class CsvLines:
    names: Sequence[str]
    spread: Mapping[str, Sequence[str]]  # array columns that take a column for each element
    whole: str | None = None  # a column of doubles that are whole numbers

    def __post_init__(self) -> None:
        twice = sorted(name for name, times in Counter(self._flat_names).items() if times > 1)
        if twice:
            raise InputError(
                f"The input already has the column {listing(twice)}.", "Leave it out with --keep."
            )

    @property
    def header(self) -> str:
        return ",".join(_csv_quoted(_defused(pa.array(self._flat_names))).to_pylist())

    def of(self, batch: pa.RecordBatch) -> pa.Array:
        cells = []
        for name, column in zip(self.names, batch.columns, strict=True):
            cells += self._cells(name, as_portable(column))
        return pc.binary_join_element_wise(*cells, ",", null_handling="replace")

    @property
    def _flat_names(self) -> list[str]:
        return [part for name in self.names for part in self.spread.get(name, [name])]

    def _cells(self, name: str, column: pa.Array) -> list[pa.Array]:
        if name in self.spread:
            size = len(self.spread[name])
            return [_text(pc.list_element(column, index)) for index in range(size)]
        if name == self.whole:
            return [_text(column.cast(pa.int64()))]
        if pa.types.is_nested(column.type):
            return [_csv_quoted(_json(column))]
        if is_text(column.type):
            return [_csv_quoted(_defused(column))]
        return [_text(column)]


# Every way of running writes the same text, since it is made here.
Lines: TypeAlias = CsvLines | JsonLines


@dataclass(frozen=True)
class ScoreFiles:
    """Where and how scores are written."""

    place: Place
    format: str  # "parquet", "json" or "csv"
    lines: Lines | None  # how rows become text, unless it is Parquet
    single_file: bool


@dataclass
class RowCounts:
    rows: int = 0
    unscored_rows: int = 0

    def __add__(self, other: "RowCounts") -> "RowCounts":
        return RowCounts(self.rows + other.rows, self.unscored_rows + other.unscored_rows)


def write_part(
    schema: pa.Schema, files: ScoreFiles, number: int, batches: Iterator[pa.RecordBatch]
) -> RowCounts | None:
    """An empty partition gets no file, but for the first, so that the columns are known."""
    first = next(filter(len, batches), None)
    if first is not None:
        batches = chain([first], batches)
    elif number > 0:
        return None
    extension = "snappy.parquet" if files.format == "parquet" else files.format
    return write_file(files.place / f"part-{number:05}.{extension}", schema, files.lines, batches)


def write_file(
    place: Place, schema: pa.Schema, lines: Lines | None, batches: Iterator[pa.RecordBatch]
) -> RowCounts:
    counts = RowCounts()

    def counting() -> Iterator[pa.RecordBatch]:
        for batch in batches:
            counts.rows += len(batch)
            counts.unscored_rows += batch.columns[-1].null_count
            yield batch

    if lines is None:
        _write_parquet(place, schema, counting())
    else:
        _write_lines(place, lines, counting())
    return counts


def _write_parquet(place: Place, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """With Spark's schema too, by which it knows vectors."""
    schema = schema.with_metadata({SPARK_SCHEMA: json.dumps(spark_json(schema))})
    texts = [column.name for column in schema if is_text(column.type)]
    with (
        place.open_output() as stream,
        pq.ParquetWriter(stream, schema, use_dictionary=texts, write_page_checksum=True) as writer,
    ):
        for row_group in _row_groups(schema, batches):
            writer.write_table(row_group)


def _write_lines(place: Place, lines: Lines, batches: Iterable[pa.RecordBatch]) -> None:
    with place.open_output() as stream:
        if lines.header is not None:
            stream.write(f"{lines.header}\n".encode())
        for batch in filter(len, batches):
            one_list = pa.ListArray.from_arrays([0, len(batch)], lines.of(batch))
            stream.write(pc.binary_join(one_list, "\n")[0].as_buffer())
            stream.write(b"\n")


def _row_groups(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    waiting = []
    size = 0
    for batch in batches:
        waiting.append(pa.record_batch(batch.columns, schema=schema))
        size += batch.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.Table.from_batches(waiting)
            waiting = []
            size = 0
    if waiting:
        yield pa.Table.from_batches(waiting)


def _text(column: pa.Array) -> pa.Array:
    """Single values as text. Here and in JSON, null stays null."""
    dtype = column.type
    if pa.types.is_binary(dtype):
        return pa.array([cell and cell.hex().upper() for cell in column.to_pylist()], pa.string())
    if pa.types.is_timestamp(dtype):
        text = pc.replace_substring(column.cast(pa.timestamp("us")).cast(pa.string()), " ", "T")
        return _concat(text, "Z") if dtype.tz else text
    if pa.types.is_floating(dtype):
        return _float_text(column)
    return column.cast(pa.string())


def _float_text(column: pa.Array) -> pa.Array:
    """Replacing is slow, so each replacement is made only where a value needs it."""
    text = column.cast(pa.string())
    if pc.equal(pc.floor(column), column).true_count:
        text = pc.replace_substring_regex(text, r"^-?\d+$", r"\0.0")  # so that it reads as a float
    if pc.is_finite(column).false_count:
        text = pc.replace_substring(text, "nan", "NaN")
        text = pc.replace_substring(text, "inf", "Infinity")
    return text


def _json(column: pa.Array) -> pa.Array:
    dtype = column.type
    if is_vector(dtype):
        return _json(dense_lists(column))
    if pa.types.is_struct(dtype):
        objects = _json_object([part.name for part in dtype], column.flatten())
        return pc.if_else(column.is_valid(), objects, None)
    if is_list(dtype) or pa.types.is_map(dtype):
        return _json_collection(column)
    if pa.types.is_binary(dtype):
        encoded = [cell and base64.b64encode(cell) for cell in column.to_pylist()]
        return _json_string(pa.array(encoded, pa.string()))
    text = _text(column)
    if pa.types.is_floating(dtype):  # JSON has no NaN or infinity
        return pc.if_else(pc.is_finite(column), text, _concat('"', text, '"'))
    return text if is_number(dtype) else _json_string(text)


def _json_string(text: pa.Array) -> pa.Array:
    if pc.match_substring_regex(text, r'[\x00-\x1f"\\]').true_count:
        for character, escape in _JSON_ESCAPES.items():
            text = pc.replace_substring(text, character, escape)
    return _concat('"', text, '"')


def _json_collection(column: pa.Array) -> pa.Array:
    """Lists as arrays, and maps as objects."""
    offsets = column.offsets.to_numpy()
    elements = column.values[offsets[0] : offsets[-1]]
    if is_list(column.type):
        brackets = "[]"
        items = _json(elements).fill_null("null")
    else:
        brackets = "{}"
        keys, values = elements.flatten()
        items = _concat(_json(_text(keys)), ":", _json(values).fill_null("null"))
    starts = (offsets - offsets[0]).astype(np.int32)
    lists = pa.ListArray.from_arrays(starts, items, mask=column.is_null())
    return _concat(brackets[0], pc.binary_join(lists, ","), brackets[1])


def _json_object(names: Sequence[str], columns: Sequence[pa.Array]) -> pa.Array:
    parts: list[str | pa.Array] = []
    for name, column in zip(names, columns, strict=True):
        opening = "," if parts else "{"
        parts.append(f"{opening}{json.dumps(name, ensure_ascii=False)}:")
        parts.append(_json(column).fill_null("null"))
    return _concat(*parts, "}")


def _defused(text: pa.Array) -> pa.Array:
    """With an apostrophe before whatever a spreadsheet would run."""
    looks_like_formula = pc.match_substring_regex(text, _FORMULA)
    is_formula = pc.and_not(looks_like_formula, pc.match_substring_regex(text, _SIGNED_NUMBER))
    return pc.if_else(is_formula, _concat("'", text), text)


def _csv_quoted(text: pa.Array) -> pa.Array:
    needs_quotes = pc.match_substring_regex(text, '[",\r\n]')
    return pc.if_else(needs_quotes, _concat('"', pc.replace_substring(text, '"', '""'), '"'), text)


def _concat(*parts: str | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")
