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
from ldaspark.tables.source import Read, Request, Source, Survey
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.streams import read_chunks, read_head
from ldaspark.tables.types import VECTOR, described

MAX_INDEX = 1_000_000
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
        slots = [{"idx": place, "name": str(index)} for place, index in enumerate(self.indexed)]
        metadata = {"ml_attr": {"num_attrs": len(slots), "attrs": {"numeric": slots}}}
        return pa.schema([pa.field("label", pa.float64()), described("features", VECTOR, metadata)])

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
    return min(left[0], right[0]), max(left[1], right[1])


def _index_ranges(options: TextOptions, file: FilePart) -> Iterator[tuple[int, int]]:
    for _, _, indices, _ in _parse(file, options):
        if len(indices):
            yield int(indices.min()), int(indices.max())


def read_libsvm(
    options: TextOptions, indexed: range, columns: Sequence[str], file: FilePart
) -> Iterator[pa.RecordBatch]:
    """Batches of 'label' and sparse 'features'. An index outside `indexed` is left out."""
    for labels, rows, indices, values in _parse(file, options):
        kept = (indices >= indexed.start) & (indices < indexed.stop)
        offsets = np.searchsorted(rows[kept], np.arange(len(labels) + 1)).astype(np.int32)
        parts = {
            "values": pa.ListArray.from_arrays(offsets, values[kept]),
            "indices": pa.ListArray.from_arrays(
                offsets, (indices[kept] - indexed.start).astype("i4")
            ),
            "size": pa.repeat(pa.scalar(len(indexed), pa.int32()), len(labels)),
        }
        found = {"label": labels, "features": pa.StructArray.from_arrays(parts.values(), parts)}
        yield pa.record_batch([found[name] for name in columns], columns)


def _parse(file: FilePart, options: TextOptions) -> Iterator[tuple[pa.Array, Array, Array, Array]]:
    """For each chunk: the labels, then each pair's row, index and value."""
    for chunk in read_chunks(file, read_head(file, options), options):
        lines = pc.replace_substring_regex(
            pa.array(chunk.splitlines(), pa.string()), r"#.*|\sqid:\d+", ""
        )
        lines = pc.utf8_trim_whitespace(lines)
        tokens = pc.utf8_split_whitespace(lines.filter(pc.not_equal(lines, "")))
        pairs = pc.list_slice(tokens, 1)
        halves = pc.split_pattern(pairs.flatten(), ":", max_splits=1)
        if len(odd := pairs.flatten().filter(pc.not_equal(pc.list_value_length(halves), 2))):
            raise InputError(f"{file.path}: {odd[0].as_py()[:60]!r} is not an index:value pair.")
        try:
            labels, values = (
                _floats(pc.list_element(tokens, 0)),
                _floats(pc.list_element(halves, 1)),
            )
            indices = pc.list_element(halves, 0).cast(pa.uint32()).to_numpy().astype(np.int64)
        except pa.ArrowInvalid as error:
            raise InputError(f"{file.path} is not valid LIBSVM: {error}.") from None
        if indices.max(initial=0) > MAX_INDEX:
            raise InputError(
                f"{file.path} has the index {indices.max():,}; the limit is {MAX_INDEX:,}."
            )
        rows = pc.list_parent_indices(pairs).to_numpy()
        if ((np.diff(rows) == 0) & (np.diff(indices) <= 0)).any():
            raise InputError(f"{file.path} has a line whose indices repeat or are not ascending.")
        yield labels, rows, indices, values.to_numpy()


def _floats(words: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(words, "+").cast(pa.float64())
