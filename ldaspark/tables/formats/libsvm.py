"""LIBSVM files: a label, then index:value pairs. Indices may start at 1 or at 0."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.streams import read_chunks, read_head
from ldaspark.tables.source import Read, Request, Source, Survey
from ldaspark.tables.types import VECTOR, VECTOR_PARTS, field_with_metadata

MAX_INDEX = 1_000_000  # every index gets a name in the vectors' metadata
_LINE = re.compile(r"\s*[-+]?[\d.]+(e[-+]?\d+)?(\s+qid:\d+)?(\s+\d+:[^\s:,;]+)*\s*$", re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class LibsvmSource(Source):
    options: TextOptions
    indexed: range

    @classmethod
    def open(
        cls, files: Sequence[FilePart], options: TextOptions, names: Sequence[str], survey: Survey
    ) -> Self:
        """The indices are those that a model's feature `names` give, or else a pass finds them."""
        if names and all(name.isdigit() for name in names):
            indexed = range(int(names[0]), int(names[-1]) + 1)
        elif names:
            indexed = range(1, len(names) + 1)
        else:
            ranges = partial(_index_ranges, options)
            low, high = survey(files, ranges, _widest, "highest LIBSVM index") or (1, 1)
            indexed = range(min(low, 1), high + 1)
        return cls(files=files, options=options, indexed=indexed)

    @cached_property
    def schema(self) -> pa.Schema:
        slots = [{"idx": slot, "name": str(index)} for slot, index in enumerate(self.indexed)]
        metadata = {"ml_attr": {"num_attrs": len(slots), "attrs": {"numeric": slots}}}
        return pa.schema(
            [pa.field("label", pa.float64()), field_with_metadata("features", VECTOR, metadata)]
        )

    @property
    def kept(self) -> list[pa.Field]:
        if "features" in (self.kept_names or ()):
            raise InputError("Only the label of a LIBSVM file can be passed through.")
        return [field for field in super().kept if field.name == "label"]

    def reader(self, request: Request) -> Read:
        names = [*request.numbers, *request.others, *(field.name for field in request.kept)]
        return partial(read_libsvm, self.options, self.indexed, names)


def looks_like_libsvm(text: str) -> bool:
    lines = [line.partition("#")[0] for line in text.splitlines()[:20]]
    lines = [line for line in lines if line.strip()]
    return any(":" in line for line in lines) and all(map(_LINE.match, lines))


def _widest(left: tuple[int, int], right: tuple[int, int]) -> tuple[int, int]:
    return min(*left, *right), max(*left, *right)


def _index_ranges(options: TextOptions, file: FilePart) -> Iterator[tuple[int, int]]:
    for chunk in _parsed_chunks(file, options):
        if len(chunk.indices):
            yield int(chunk.indices.min()), int(chunk.indices.max())


def read_libsvm(
    options: TextOptions, indexed: range, columns: Sequence[str], file: FilePart
) -> Iterator[pa.RecordBatch]:
    """Batches of 'label' and sparse 'features'. An index outside `indexed` is left out."""
    for chunk in _parsed_chunks(file, options):
        count = len(chunk.labels)
        kept = (chunk.indices >= indexed.start) & (chunk.indices < indexed.stop)
        starts = np.searchsorted(chunk.rows[kept], np.arange(count + 1)).astype(np.int32)
        slots = (chunk.indices[kept] - indexed.start).astype(np.int32)
        values = pa.ListArray.from_arrays(starts, chunk.values[kept])
        indices = pa.ListArray.from_arrays(starts, slots)
        sizes = pa.repeat(pa.scalar(len(indexed), pa.int32()), count)
        vectors = pa.StructArray.from_arrays([values, indices, sizes], VECTOR_PARTS)
        arrays = {"label": chunk.labels, "features": vectors}
        yield pa.record_batch([arrays[name] for name in columns], columns)


@dataclass(frozen=True, eq=False)
class _Chunk:
    """Each row's label, and then each pair's row, index and value."""

    labels: pa.Array
    rows: Array
    indices: Array
    values: Array


def _parsed_chunks(file: FilePart, options: TextOptions) -> Iterator[_Chunk]:
    for text in read_chunks(file, read_head(file, options), options):
        yield _parse(text, file.path)


def _parse(text: bytes, path: str) -> _Chunk:
    lines = pa.array(text.splitlines(), pa.string())
    lines = pc.utf8_trim_whitespace(pc.replace_substring_regex(lines, r"#.*|\sqid:\d+", ""))
    tokens = pc.utf8_split_whitespace(lines.filter(pc.not_equal(lines, "")))
    pairs = pc.list_slice(tokens, 1)
    halves = pc.split_pattern(pairs.flatten(), ":", max_splits=1)
    no_pairs = pairs.flatten().filter(pc.not_equal(pc.list_value_length(halves), 2))
    if len(no_pairs):
        raise InputError(f"{path}: {no_pairs[0].as_py()[:60]!r} is not an index:value pair.")
    try:
        labels = _floats(pc.list_element(tokens, 0))
        values = _floats(pc.list_element(halves, 1))
        indices = pc.list_element(halves, 0).cast(pa.uint32()).to_numpy().astype(np.int64)
    except pa.ArrowInvalid as error:
        raise InputError(f"{path} is not valid LIBSVM: {error}.") from None
    if indices.max(initial=0) > MAX_INDEX:
        raise InputError(f"{path} has the index {indices.max():,}; the limit is {MAX_INDEX:,}.")
    rows = pc.list_parent_indices(pairs).to_numpy()
    if ((np.diff(rows) == 0) & (np.diff(indices) <= 0)).any():
        raise InputError(f"{path} has a line whose indices repeat or are not ascending.")
    return _Chunk(labels, rows, indices, values.to_numpy())


def _floats(words: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(words, "+").cast(pa.float64())
