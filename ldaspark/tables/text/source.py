"""Text files as a direct source: executors decode them with Arrow, a share each."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import SparkSession
from pyspark.sql import types as T

from ldaspark.engine.failures import explained
from ldaspark.engine.runtime import Partitions, described, parallelism
from ldaspark.engine.tables import DirectSource
from ldaspark.errors import InputError
from ldaspark.tables.parquet import Span, plan_tasks
from ldaspark.tables.text.cells import Kind
from ldaspark.tables.text.delimited import Detected
from ldaspark.tables.text.libsvm import index_ranges, read_libsvm
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.streams import TextFile

Read = Callable[[TextFile], Iterator[Any]]

_SPARK_TYPES = {"number": T.DoubleType(), "class": T.DoubleType(), "boolean": T.BooleanType()}


@dataclass(frozen=True)
class TextFiles:
    spark: SparkSession
    spans: Sequence[Span]
    direct: bool  # executors can open the files with pyarrow; else Spark brings each one whole
    label_column: str | None = None  # takes each file's name

    @property
    def files(self) -> list[TextFile]:
        return [_text_file(self.label_column, span) for span in self.spans]

    def partitions(self, read: Read) -> Partitions:
        if self.direct:
            tasks = plan_tasks(self.spans, parallelism(self.spark))
            return Partitions(self.spark, len(tasks)).map(
                partial(_read_tasks, read, tasks, self.label_column)
            )
        known = {file.path: replace(file, open=pa.BufferReader) for file in self.files}
        if huge := [file.path for file in known.values() if file.size >= 2**31]:
            raise InputError(
                f"{huge[0]} is over 2 GiB, the limit for text on this file system. Split it."
            )
        globs = [re.sub(r"([*?\[\]{}\\])", r"\\\1", path) for path in known]
        contents = self.spark.read.format("binaryFile").load(globs).select("path", "content")
        return Partitions(self.spark, contents).map(partial(_read_contents, read, known))


@dataclass(frozen=True, eq=False)
class DelimitedSource(DirectSource):
    sparkSession: SparkSession
    paths: Sequence[str]
    files: TextFiles
    detected: Detected
    roles: Mapping[str, Kind] = field(default_factory=dict)  # of the columns that a job uses
    verbatim: bool = False  # pass even those through as text
    _kept: Sequence[str] | None = None

    @property
    def schema(self) -> T.StructType:  # type: ignore[override]
        return T.StructType(_fields({**self.detected.kinds, **self.roles}))

    @property
    def kept(self) -> list[T.StructField]:
        return _fields(self._kept_kinds)

    def sample(self, name: str, rows: int) -> tuple[list[Any], bool]:
        words, cells = self.detected.sample[name][:rows], self.detected.reader.cells
        values = cells.convert(words, self.roles[name], name, self.paths[0])
        return values.to_pylist(), self.detected.complete and len(words) < rows

    def batches(self, columns: Sequence[str], with_kept: bool = False) -> Partitions:
        kinds = {**self.detected.kinds, **self.roles}
        request = [(name, kinds[name]) for name in columns]
        request += self._kept_kinds.items() if with_kept else ()
        every_column = with_kept and self._kept is None
        return self.files.partitions(partial(self.detected.reader.read, request, every_column))

    @property
    def _kept_kinds(self) -> dict[str, Kind]:
        typed = {} if self.verbatim else {n: k for n, k in self.roles.items() if k != "name"}
        names = self.detected.kinds if self._kept is None else self._kept
        return {name: typed.get(name, "verbatim") for name in names}


@dataclass(frozen=True, eq=False)
class LibsvmSource(DirectSource):
    sparkSession: SparkSession
    paths: Sequence[str]
    files: TextFiles
    options: TextOptions
    indexed: range
    _kept: Sequence[str] | None = None

    @classmethod
    def open(
        cls, paths: Sequence[str], files: TextFiles, options: TextOptions, names: Sequence[str]
    ) -> "LibsvmSource":
        """The indices are those that a model's feature `names` give, or else a pass finds them."""
        if names and all(name.isdigit() for name in names):
            indexed = range(int(names[0]), int(names[-1]) + 1)
        elif names:
            indexed = range(1, len(names) + 1)
        else:
            with explained(), described(files.spark, "highest LIBSVM index"):
                ranges = files.partitions(partial(index_ranges, options))
                low, high = ranges.reduce(_widest) or (1, 1)
            indexed = range(min(low, 1), high + 1)
        return cls(files.spark, paths, files, options, indexed)

    @property
    def schema(self) -> T.StructType:  # type: ignore[override]
        slots = [{"idx": place, "name": str(index)} for place, index in enumerate(self.indexed)]
        metadata = {"ml_attr": {"num_attrs": len(slots), "attrs": {"numeric": slots}}}
        return (
            T.StructType().add("label", T.DoubleType()).add("features", VectorUDT(), True, metadata)
        )

    @property
    def kept(self) -> list[T.StructField]:
        if "features" in (self._kept or ()):
            raise InputError("Only the label of a LIBSVM file can be passed through.")
        return [] if self._kept == [] else [T.StructField("label", T.DoubleType())]

    def batches(self, columns: Sequence[str], with_kept: bool = False) -> Partitions:
        names = [*columns, *(field.name for field in self.kept if with_kept)]
        return self.files.partitions(partial(read_libsvm, self.options, self.indexed, names))


def file_stem(path: str) -> str:
    name = re.sub(r"\.(gz|bz2|zst)$", "", path.rpartition("/")[2])
    return name.rpartition(".")[0] or name


def _fields(kinds: Mapping[str, Kind]) -> list[T.StructField]:
    return [T.StructField(n, _SPARK_TYPES.get(kind, T.StringType())) for n, kind in kinds.items()]


def _widest(left: tuple[int, int], right: tuple[int, int]) -> tuple[int, int]:
    return min(left[0], right[0]), max(left[1], right[1])


def _text_file(label_column: str | None, span: Span) -> TextFile:
    path, constants = span.file.path, dict(span.file.partition)
    if label_column:
        constants[label_column] = file_stem(path)
    opener = partial(span.system.open_input_file, path)
    if span.system.type_name.startswith("py::"):  # Hadoop's, on the driver, which only streams
        opener = partial(span.system.open_input_stream, path, compression=None)
    return TextFile(path, span.file.size, opener, constants, span.start, span.stop)


def _read_tasks(
    read: Read, tasks: Sequence[Sequence[Span]], label_column: str | None, numbers: Iterator[int]
) -> Iterator[Any]:
    for number in numbers:
        for span in tasks[number]:
            yield from read(_text_file(label_column, span))


def _read_contents(
    read: Read, known: Mapping[str, TextFile], batches: Iterator[pa.RecordBatch]
) -> Iterator[Any]:
    for batch in batches:
        for path, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
            file = known.get(path) or known[unquote(path)]
            yield from read(replace(file, open=partial(pa.BufferReader, content.as_buffer())))
