"""Formats that a library reads whole, as pandas."""

import io
import json
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from ldaspark.core.labels import label_text
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart, read_pieces
from ldaspark.tables.csv.streams import open_decompressed
from ldaspark.tables.formats.columnar import ColumnarSource, columnar_schema
from ldaspark.tables.formats.format import BATCH_ROWS, Pick
from ldaspark.tables.other_frames import from_pandas
from ldaspark.tables.source import Role
from ldaspark.tables.types import as_nominal

if TYPE_CHECKING:
    import pandas as pd

_MOST_BYTES = 2**30  # parsing takes several times that in memory


@dataclass(frozen=True, eq=False)
class Parsed:
    frame: "pd.DataFrame"
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # by column
    nominal: Collection[str] = ()  # columns whose numbers are declared to be categories


@dataclass(frozen=True)
class WholeFileFormat:
    title: str
    parse: Callable[[bytes, str | None], Parsed]  # from the content, and any encoding given
    encoding: str | None = None
    labelled: Collection[str] = ()  # columns to read as their value labels

    def schema(self, file: FilePart) -> pa.Schema:
        return self._table(file).schema

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        if file.start <= 0:  # the first share reads it all
            table = self._table(file)
            yield from table.select(pick(table.column_names)).to_batches(BATCH_ROWS)

    def _table(self, file: FilePart) -> pa.Table:
        content = self._content(file)
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed = self.parse(content, self.encoding)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        except Exception as error:  # each library has errors of its own for a damaged file
            raise InputError(f"{file.path} cannot be read as {self.title}: {error}") from None
        frame = parsed.frame
        texts = frame.select_dtypes([object, "string"])
        frame[texts.columns] = texts.mask(texts == "")  # these formats have no null text
        for name in parsed.value_labels.keys() & set(self.labelled):
            frame[name] = _with_labels(frame[name], parsed.value_labels[name])
        table = from_pandas(frame)
        fields = [
            as_nominal(each) if each.name in parsed.nominal else each for each in table.schema
        ]
        return pa.table(table.columns, schema=pa.schema(fields))

    def _content(self, file: FilePart) -> bytes:
        content = io.BytesIO()
        with open_decompressed(file) as stream:
            for piece in read_pieces(stream, 2**20):
                content.write(piece)
                if content.tell() >= _MOST_BYTES:
                    raise InputError(
                        f"{file.path} is over 1 GiB, the limit for {self.title}.",
                        "Save it as Parquet.",
                    )
        return content.getvalue()


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeFileSource(ColumnarSource):
    format: WholeFileFormat

    is_quick = False

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """Value labels name classes and levels; as a feature, a labelled column is its numbers."""
        source = super().typed(roles)
        if source is self:
            return self
        labelled = [
            name for name, role in source.roles.items() if role not in ("number", "feature")
        ]
        format = replace(self.format, labelled=labelled)
        return replace(source, format=format, fields=columnar_schema(format, self.files))


def pandas_json(content: bytes, encoding: str | None) -> Parsed:
    """`to_json` with the orient 'table', 'split', 'columns' or 'index'."""
    import pandas as pd

    document = json.loads(content)
    if document.keys() == {"schema", "data"}:
        return Parsed(pd.DataFrame(document["data"]).drop(columns="index", errors="ignore"))
    if {"columns", "data"} <= document.keys() <= {"columns", "index", "data"}:
        return Parsed(pd.DataFrame(document["data"], columns=document["columns"]))
    frame = pd.DataFrame(document)
    columns_are_numbered = all(name.isdigit() for name in frame.columns)
    rows_are_numbered = all(str(name).isdigit() for name in frame.index)
    if columns_are_numbered and not rows_are_numbered:
        frame = frame.T
    return Parsed(frame.replace("", None).infer_objects())


def _with_labels(codes: "pd.Series", labels: Mapping[Any, str]) -> "pd.Series":
    """Different codes stay different. One with no label names itself; a shared label gains it."""
    names = {code: label_text(code) for code in (*labels, *codes.dropna().unique())}
    names.update({code: label.strip() for code, label in labels.items() if label.strip()})
    times = Counter(names.values())
    for code, name in names.items():
        if times[name] > 1:
            names[code] = f"{name} ({label_text(code)})"
    return codes.map(names).astype(object)
