"""Weka's ARFF, a chunk at a time: dense and sparse rows, and their weights."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import or_
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array, positions, ranks_in_runs
from ldaspark.errors import InputError, counted
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.streams import read_chunks, read_head
from ldaspark.tables.formats.arff_header import (
    DATA_LINE,
    Attribute,
    read_attributes,
    unquoted,
    words_of,
)
from ldaspark.tables.formats.columnar import Format, Pick
from ldaspark.tables.source import Survey
from ldaspark.tables.types import as_nominal

_WEIGHT = Attribute("instance weight", pa.float64())
_MAY_HAVE_WEIGHTS = re.compile(rb"\{[ \t]*[^\s{}]+[ \t]*\}")
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:nan|inf|infinity))$"
_BATCH_CELLS = 2**22  # sparse rows are spread out, so a chunk of them may hold far more


@dataclass(frozen=True)
class Arff(Format):
    options: TextOptions
    has_weights: bool = False
    title = "ARFF"
    is_quick = False

    @property
    def weight_column(self) -> str | None:
        return _WEIGHT.name if self.has_weights else None

    def weighing(self, files: Sequence[FilePart], survey: Survey) -> Self:
        """Only a pass can tell whether some row has a weight."""
        return replace(self, has_weights=bool(survey(files, self._weighs, or_, "ARFF's weights")))

    def schema(self, file: FilePart) -> pa.Schema:
        attributes = self._attributes(file) + ([_WEIGHT] if self.has_weights else [])
        fields = []
        for attribute in attributes:
            column = pa.field(attribute.name, attribute.dtype)
            fields.append(as_nominal(column) if attribute.levels else column)
        return pa.schema(fields)

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        attributes = self._attributes(file)
        names = self.schema(file).names
        wanted = positions(pick(names) or names[:1], names)  # one at least, to count the rows
        for chunk in self._data(file):
            try:
                rows = _Rows(chunk, attributes)
                step = max(_BATCH_CELLS // len(wanted), 1)
                for start in range(0, rows.count, step):
                    columns = rows.columns(wanted, slice(start, start + step))
                    yield pa.record_batch(columns, [names[index] for index in wanted])
            except _RowError as error:
                line = self._line_number(file, chunk.splitlines()[error.line])
                raise InputError(f"Line {line} of {file.path} {error}.") from None

    def _attributes(self, file: FilePart) -> list[Attribute]:
        return read_attributes(self._chunks(_whole(file)), file.path)

    def _chunks(self, file: FilePart) -> Iterator[bytes]:
        return read_chunks(file, read_head(file, self.options), self.options)

    def _data(self, file: FilePart) -> Iterator[bytes]:
        is_in_header = file.start <= 0
        for chunk in self._chunks(file):
            if is_in_header:
                data_line = DATA_LINE.search(chunk)
                is_in_header = data_line is None
                chunk = chunk[data_line.end() :] if data_line else b""
            yield chunk

    def _weighs(self, file: FilePart) -> Iterator[bool]:
        for chunk in filter(_MAY_HAVE_WEIGHTS.search, self._data(file)):
            if _Words.of(chunk, bare_spaces=False).has_weight.any():
                yield True
                return

    def _line_number(self, file: FilePart, line: bytes) -> int:
        before = 0
        for chunk in self._chunks(_whole(file)):
            lines = chunk.splitlines()
            if line in lines:
                return before + lines.index(line) + 1
            before += len(lines)
        return before


def _whole(file: FilePart) -> FilePart:
    return replace(file, start=0.0, stop=1.0)


class _RowError(Exception):
    def __init__(self, line: int, what: str) -> None:
        super().__init__(what)
        self.line = line  # in its chunk


@dataclass(frozen=True, eq=False)
class _Words:
    """Those of a chunk, end to end. The arrays have an entry for each row."""

    words: pa.Array
    lines: Array
    starts: Array
    stops: Array  # before the weight
    has_weight: Array

    @classmethod
    def of(cls, chunk: bytes, bare_spaces: bool) -> "_Words":
        lists = words_of(chunk, bare_spaces)
        lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
        lines = np.flatnonzero(lengths)
        stops = np.cumsum(lengths)[lines]
        starts = stops - lengths[lines]
        words = lists.flatten()
        has_weight = (stops - starts > 3) & _are(words, np.maximum(stops - 3, 0), "{")
        has_weight &= _are(words, stops - 1, "}")
        return cls(words, lines, starts, stops - 3 * has_weight, has_weight)


class _Rows:
    """A chunk's rows, whose shapes have been checked."""

    def __init__(self, chunk: bytes, attributes: Sequence[Attribute]) -> None:
        self._attributes = attributes
        self._found = _Words.of(chunk, any(each.has_bare_spaces for each in attributes))
        found = self._found
        self.count = len(found.lines)
        self._is_sparse = _are(found.words, found.starts, "{")
        lengths = found.stops - found.starts
        misfits = np.flatnonzero(~self._is_sparse & (lengths != len(attributes)))
        if len(misfits):
            values = counted(lengths[misfits[0]], "value")
            raise self._error(
                misfits[0], f"has {values} for {counted(len(attributes), 'attribute')}"
            )
        is_whole = _are(found.words, found.stops - 1, "}") & (lengths % 2 == 0)
        self._require(
            ~self._is_sparse | is_whole, np.arange(self.count), "has no whole pairs in { }"
        )

        # A sparse row is pairs of an attribute's index and its value.
        pairs = (lengths // 2 - 1) * self._is_sparse
        self._pair_rows = np.repeat(np.arange(self.count), pairs)
        self._pair_places = found.starts[self._pair_rows] + 2 * ranks_in_runs(self._pair_rows) + 2
        indices = found.words.take(self._pair_places - 1)
        are_indices = pc.match_substring_regex(indices, r"^\d{1,9}$").to_numpy(zero_copy_only=False)
        self._require(are_indices, self._pair_rows, "has a pair with no index")
        self._pair_columns = indices.cast(pa.int32()).to_numpy()
        are_known = self._pair_columns < len(attributes)
        self._require(are_known, self._pair_rows, "has an index beyond the last attribute")
        ascend = (np.diff(self._pair_rows) > 0) | (np.diff(self._pair_columns) > 0)
        self._require(ascend, self._pair_rows[1:], "has indices that repeat or do not ascend")

    def columns(self, wanted: Array, run: slice) -> list[pa.Array]:
        """By their positions. The one after the last attribute is the weight."""
        found = self._found
        rows = np.arange(self.count)[run]
        places = np.where(self._is_sparse[run], -1, found.starts[run] + wanted[:, None])
        slots = np.full(len(self._attributes) + 1, -1)
        slots[wanted] = np.arange(len(wanted))
        pairs = slice(*np.searchsorted(self._pair_rows, [rows[0], rows[-1] + 1]))
        pair_slots = slots[self._pair_columns[pairs]]
        is_wanted = pair_slots >= 0
        cells = (pair_slots[is_wanted], self._pair_rows[pairs][is_wanted] - rows[0])
        places[cells] = self._pair_places[pairs][is_wanted]
        if slots[-1] >= 0:
            places[slots[-1]] = np.where(found.has_weight[run], found.stops[run] + 1, -1)

        attributes = [*self._attributes, _WEIGHT]
        return [
            self._values(attributes[index], own, rows)
            for index, own in zip(wanted, places, strict=True)
        ]

    def _values(self, attribute: Attribute, places: Array, rows: Array) -> pa.Array:
        """A value that a row leaves out is 0, or the first level. A weight is then 1."""
        is_omitted = places < 0
        words = self._found.words.take(pa.array(places, mask=is_omitted))
        texts = unquoted(pc.if_else(pc.equal(words, "?"), None, words))
        omitted: object = None
        if attribute.levels:
            values = pc.if_else(pc.is_in(texts, pa.array(attribute.levels)), texts, None)
            omitted = attribute.levels[0]
        elif attribute.date_format:
            values = pc.strptime(texts, attribute.date_format, "us", error_is_null=True)
        elif attribute.dtype == pa.float64():
            values = _numbers(texts)
            omitted = 1.0 if attribute is _WEIGHT else 0.0
        else:
            values = texts
        if values.null_count > texts.null_count:
            row = pc.index(pc.and_(values.is_null(), texts.is_valid()), True).as_py()
            word = texts[row].as_py()[:60]
            raise self._error(rows[row], f"has {word!r}, which {attribute.name!r} cannot be")
        return pc.if_else(is_omitted, pa.scalar(omitted, values.type), values)

    def _require(self, holds: Array, rows: Array, what: str) -> None:
        if not holds.all():
            raise self._error(rows[holds.argmin()], what)

    def _error(self, row: int, what: str) -> _RowError:
        return _RowError(self._found.lines[row], what)


def _are(words: pa.Array, places: Array, word: str) -> Array:
    return np.array(pc.equal(words.take(places), word))


def _numbers(texts: pa.Array) -> pa.Array:
    """Null where a word is none."""
    try:
        return texts.cast(pa.float64())
    except pa.ArrowInvalid:
        numerals = pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, None)
        return pc.utf8_ltrim(numerals, "+").cast(pa.float64())
