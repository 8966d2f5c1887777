"""Formats that a library reads whole, as pandas: SPSS, SAS, Stata and pandas' own JSON."""

import codecs
import io
import json
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from ldaspark.core.labels import label_text
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart, read_pieces
from ldaspark.tables.csv.streams import open_decompressed
from ldaspark.tables.formats.columnar import (
    BATCH_ROWS,
    Format,
    Pick,
)
from ldaspark.tables.other_frames import from_pandas
from ldaspark.tables.source import Role
from ldaspark.tables.types import as_nominal

if TYPE_CHECKING:
    import pandas as pd

_MOST_BYTES = 2**30  # parsing takes several times that in memory
_MOST_UNLABELLED_LEVELS = 24  # by default SPSS itself takes more values for a measurement


@dataclass(frozen=True, eq=False)
class Parsed:
    frame: "pd.DataFrame"
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # by column
    nominal: Collection[str] = ()  # columns whose numbers are declared to be categories


@dataclass(frozen=True)
class WholeFileFormat(Format):
    title: str
    parse: Callable[[bytes, str | None], Parsed]  # from the content, and any encoding given
    encoding: str | None = None
    labelled: Collection[str] = ()  # columns to read as their value labels
    is_quick = False

    def schema(self, file: FilePart) -> pa.Schema:
        return self._table(file).schema

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        if file.start <= 0:  # the first share reads it all
            table = self._table(file)
            yield from table.select(pick(table.column_names)).to_batches(BATCH_ROWS)

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """Value labels name classes and levels; as a feature, a labelled column is its numbers."""
        labelled = [name for name, role in roles.items() if role not in ("number", "feature")]
        return replace(self, labelled=labelled)

    def _table(self, file: FilePart) -> pa.Table:
        content = self._content(file)
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed = self.parse(content, self.encoding)
        except InputError as error:
            raise InputError(f"{file.path}: {error.cause}", error.remedy) from None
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


def _with_labels(codes: "pd.Series", labels: Mapping[Any, str]) -> "pd.Series":
    """Different codes stay different. One with no label names itself; a shared label gains it."""
    names = {code: label_text(code) for code in (*labels, *codes.dropna().unique())}
    names.update({code: label.strip() for code, label in labels.items() if label.strip()})
    times = Counter(names.values())
    for code, name in names.items():
        if times[name] > 1:
            names[code] = f"{name} ({label_text(code)})"
    return codes.map(names).astype(object)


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


def spss(content: bytes, encoding: str | None) -> Parsed:
    pyreadstat = _pyreadstat("SPSS", "spss")
    if content.startswith(b"$FL"):
        return _read(pyreadstat.read_sav, content, encoding)
    frame, metadata = pyreadstat.read_por(io.BytesIO(content))
    return _parsed(frame, metadata)


def sas(content: bytes, encoding: str | None) -> Parsed:
    pyreadstat = _pyreadstat("SAS", "sas")
    if not content.startswith(b"HEADER RECORD"):
        return _read(pyreadstat.read_sas7bdat, content, encoding)
    with suppress(UnicodeDecodeError):
        return _read(pyreadstat.read_xport, content, encoding)
    return _read(pyreadstat.read_xport, content, "latin1")  # the format states no encoding


def stata(content: bytes, encoding: str | None) -> Parsed:
    import pandas as pd

    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    try:
        with_labels = pd.read_stata(io.BytesIO(content))
    except ValueError:  # two values have one label
        return Parsed(frame)
    value_labels = {}
    for name, labels in with_labels.select_dtypes("category").items():
        firsts = frame[name].dropna().drop_duplicates()
        value_labels[name] = dict(zip(firsts, map(label_text, labels[firsts.index]), strict=True))
    return Parsed(frame, value_labels)


def _pyreadstat(title: str, extra: str) -> ModuleType:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{title} files need pyreadstat.", f"Install ldaspark's extra {extra!r}."
        ) from None
    return pyreadstat


def _read(read: Callable[..., Any], content: bytes, encoding: str | None) -> Parsed:
    """These programs cut text to a number of bytes, also in the middle of a letter."""
    import pyreadstat

    try:
        return _parsed(*read(io.BytesIO(content), encoding=encoding))
    except pyreadstat.ReadstatError as error:
        if "convert string" not in str(error):
            raise
    if encoding is None:
        with suppress(pyreadstat.ReadstatError):
            encoding = read(io.BytesIO(content), metadataonly=True)[1].file_encoding
    encoding = encoding or "utf-8"

    def whole_characters(text: Any) -> Any:
        if not isinstance(text, str):
            return text
        # Another stray byte is spelled out, so that texts which differ in it stay different.
        decoder = codecs.getincrementaldecoder(encoding)("backslashreplace")
        return decoder.decode(text.encode("latin1"))

    frame, metadata = read(io.BytesIO(content), encoding="latin1")  # which keeps every byte
    for name, texts in frame.select_dtypes([object, "string"]).items():
        frame[name] = texts.map({text: whole_characters(text) for text in texts.unique()})
    as_bytes = _parsed(frame, metadata)
    value_labels = {
        whole_characters(name): {
            whole_characters(code): whole_characters(labels[code]) for code in labels
        }
        for name, labels in as_bytes.value_labels.items()
    }
    nominal = list(map(whole_characters, as_bytes.nominal))
    return Parsed(frame.rename(columns=whole_characters), value_labels, nominal)


def _parsed(frame: Any, metadata: Any) -> Parsed:
    labels = metadata.variable_value_labels
    nominal = [
        name
        for name, measure in metadata.variable_measure.items()
        if measure == "nominal" and (name in labels or _has_few_codes(frame[name]))
    ]
    return Parsed(frame, labels, nominal)


def _has_few_codes(column: Any) -> bool:
    values = column.dropna().unique()
    are_whole = column.dtype.kind in "fi" and (values % 1 == 0).all()
    return bool(are_whole and len(values) <= _MOST_UNLABELLED_LEVELS)
