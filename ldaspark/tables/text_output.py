"""Arrow batches as lines of CSV or JSON, so that every way of running writes the same text."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ldaspark.errors import InputError, listing
from ldaspark.tables.columnar import as_portable
from ldaspark.tables.types import is_list, is_number, is_text, is_vector
from ldaspark.tables.vectors import dense_lists

# What a spreadsheet would run, unless all of it is a signed number.
_FORMULA, _SIGNED = r"^([\t\r]|\s*[-=+@])", r"^[-+][0-9.,]+([eE][-+]?[0-9]+)?$"
_ESCAPES = {letter: json.dumps(letter)[1:-1] for letter in ("\\", '"', *map(chr, range(32)))}


@dataclass(frozen=True)
class JsonLines:
    names: Sequence[str]
    header = None

    def __call__(self, batch: pa.RecordBatch) -> pa.Array:
        return _object(self.names, list(map(as_portable, batch.columns)))


@dataclass(frozen=True)
class CsvLines:
    names: Sequence[str]
    spread: Mapping[str, Sequence[str]]  # array columns that take a column for each element
    whole: str | None = None  # a column of doubles that are whole numbers

    @property
    def header(self) -> str:
        names = [part for name in self.names for part in self.spread.get(name, [name])]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(
                f"The input already has the column {listing(twice)}. Leave it out with --keep."
            )
        return ",".join(_quoted(_harmless(pa.array(names))).to_pylist())

    def __call__(self, batch: pa.RecordBatch) -> pa.Array:
        cells = []
        for name, column in zip(self.names, map(as_portable, batch.columns), strict=True):
            if name in self.spread:
                cells += [_text(pc.list_element(column, n)) for n in range(len(self.spread[name]))]
            elif name == self.whole:
                cells.append(_text(column.cast(pa.int64())))
            elif types.is_nested(column.type):
                cells.append(_quoted(_json(column)))
            else:
                cells.append(_quoted(_harmless(column)) if is_text(column.type) else _text(column))
        return pc.binary_join_element_wise(*cells, ",", null_handling="replace")


def _text(column: pa.Array) -> pa.Array:
    kind = column.type
    if types.is_binary(kind):
        return pa.array([cell and cell.hex().upper() for cell in column.to_pylist()], pa.string())
    if types.is_timestamp(kind):
        text = pc.replace_substring(column.cast(pa.timestamp("us")).cast(pa.string()), " ", "T")
        return _joined(text, "Z") if kind.tz else text
    text = column.cast(pa.string())
    if types.is_floating(kind) and pc.equal(
        pc.floor(column), column
    ).false_count + column.null_count < len(column):
        text = pc.replace_substring_regex(text, r"^-?\d+$", r"\0.0")  # so that it reads as a float
    if types.is_floating(kind) and pc.is_finite(column).false_count:
        text = pc.replace_substring(pc.replace_substring(text, "nan", "NaN"), "inf", "Infinity")
    return text


def _json(column: pa.Array) -> pa.Array:
    """Null stays null."""
    kind = column.type
    if is_vector(kind):
        return _json(dense_lists(column))
    if types.is_struct(kind):
        return pc.if_else(
            column.is_valid(), _object([f.name for f in kind], column.flatten()), None
        )
    if is_list(kind) or types.is_map(kind):
        start, stop = column.offsets[0].as_py(), column.offsets[-1].as_py()
        values = column.values[start:stop]
        if is_list(kind):
            items, ends = _json(values).fill_null("null"), "[]"
        else:
            keys, entries = values.flatten()
            items, ends = _joined(_json(_text(keys)), ":", _json(entries).fill_null("null")), "{}"
        lists = pa.ListArray.from_arrays(
            column.offsets.to_numpy() - np.int32(start), items, mask=column.is_null()
        )
        return _joined(ends[0], pc.binary_join(lists, ","), ends[1])
    if types.is_binary(kind):
        column = pa.array(
            [cell and base64.b64encode(cell) for cell in column.to_pylist()], pa.string()
        )
    text = _text(column)
    if types.is_floating(kind):
        return pc.if_else(pc.is_finite(column), text, _joined('"', text, '"'))
    if is_number(kind):
        return text
    for letter, escape in _ESCAPES.items() if _has(text, r'[\x00-\x1f"\\]') else ():
        text = pc.replace_substring(text, letter, escape)
    return _joined('"', text, '"')


def _object(names: Sequence[str], columns: Sequence[pa.Array]) -> pa.Array:
    parts: list[str | pa.Array] = []
    for name, column in zip(names, columns, strict=True):
        key = ("," if parts else "{") + json.dumps(name, ensure_ascii=False) + ":"
        parts += [key, _json(column).fill_null("null")]
    return _joined(*parts, "}")


def _harmless(text: pa.Array) -> pa.Array:
    runs = pc.and_not(
        pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _SIGNED)
    )
    return pc.if_else(runs, _joined("'", text), text)


def _quoted(text: pa.Array) -> pa.Array:
    needs = pc.match_substring_regex(text, '[",\r\n]')
    return pc.if_else(needs, _joined('"', pc.replace_substring(text, '"', '""'), '"'), text)


def _has(text: pa.Array, pattern: str) -> bool:
    return bool(pc.match_substring_regex(text, pattern).true_count)


def _joined(*parts: str | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")
