"""Files of SPSS, Stata, SAS and Weka, and pandas' own JSON. A library reads each one whole."""

import io
import json
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeAlias

import pyarrow as pa

from ldaspark.core.labels import label_text
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart, read_pieces
from ldaspark.tables.columnar import ColumnarSource, columnar_schema
from ldaspark.tables.format import BATCH_ROWS, Pick
from ldaspark.tables.other_frames import from_pandas
from ldaspark.tables.source import Role
from ldaspark.tables.text.encodings import unicode_encoding
from ldaspark.tables.text.streams import open_decompressed

if TYPE_CHECKING:
    import pandas as pd

_MOST_BYTES = 2**30  # parsing takes several times that in memory
# The values, and the same with value labels for the columns that have any.
_Frames: TypeAlias = "tuple[pd.DataFrame, Mapping[str, pd.Series]]"


@dataclass(frozen=True)
class WholeFileFormat:
    title: str
    parse: Callable[[bytes], _Frames]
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
                frame, value_labels = self.parse(content)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        except Exception as error:  # each library has errors of its own for a damaged file
            raise InputError(f"{file.path} cannot be read as {self.title}: {error}") from None
        for name in value_labels.keys() & set(self.labelled):
            frame[name] = value_labels[name].astype(object).map(label_text, na_action="ignore")
        texts = frame.select_dtypes(object)
        frame[texts.columns] = texts.mask(texts == "")  # these formats have no null text
        return from_pandas(frame)

    def _content(self, file: FilePart) -> bytes:
        content = io.BytesIO()
        with open_decompressed(file) as stream:
            for piece in read_pieces(stream, 2**20):
                content.write(piece)
                if content.tell() >= _MOST_BYTES:
                    raise InputError(
                        f"{file.path} is over 1 GiB, the limit for {self.title}. "
                        "Save it as Parquet."
                    )
        return content.getvalue()


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeFileSource(ColumnarSource):
    format: WholeFileFormat

    is_quick = False

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """Value labels name classes and levels; as a feature, a labelled column is its numbers."""
        labelled = [name for name, role in roles.items() if role != "number"]
        format = replace(self.format, labelled=labelled)
        return replace(self, format=format, fields=columnar_schema(format, self.files))


def _spss(content: bytes) -> _Frames:
    try:
        import pyreadstat
    except ImportError:
        raise InputError("SPSS files need pyreadstat: install ldaspark's extra 'spss'.") from None
    frame, metadata = pyreadstat.read_sav(io.BytesIO(content))
    labels = metadata.variable_value_labels.items()
    return frame, {name: frame[name].astype(object).replace(texts) for name, texts in labels}


def _stata(content: bytes) -> _Frames:
    import pandas as pd

    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    try:
        with_labels = pd.read_stata(io.BytesIO(content))
    except ValueError:  # two values have one label
        return frame, {}
    return frame, dict(with_labels.select_dtypes("category").items())


def _sas(content: bytes) -> _Frames:
    import pandas as pd

    if content.startswith(b"HEADER RECORD"):
        frame = pd.read_sas(io.BytesIO(content), format="xport", encoding="latin-1")
        return frame.replace(16.0**-65, 0.0), {}  # pandas reads the format's zero as that
    return pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding="infer"), {}


def _arff(content: bytes) -> _Frames:
    import pandas as pd
    from scipy.io import arff

    # SciPy holds nominal values as ASCII, so other letters pass through it escaped.
    text = content.decode(unicode_encoding(content))
    escaped = text.replace("\\", "\\\\").encode("ascii", "backslashreplace").decode()
    try:
        rows, metadata = arff.loadarff(io.StringIO(escaped, newline=None))
    except NotImplementedError:
        raise InputError("it has string attributes. Save it from Weka as CSV.") from None
    frame = pd.DataFrame(rows)
    for name, attribute_type in zip(metadata.names(), metadata.types(), strict=True):
        if attribute_type == "nominal":
            frame[name] = frame[name].str.decode("unicode_escape").mask(frame[name] == b"?")
    return frame.rename(columns=lambda name: name.encode().decode("unicode_escape")), {}


def _pandas_json(content: bytes) -> _Frames:
    """`to_json` with the orient 'table', 'split', 'columns' or 'index'."""
    import pandas as pd

    document = json.loads(content)
    if document.keys() == {"schema", "data"}:
        return pd.DataFrame(document["data"]).drop(columns="index", errors="ignore"), {}
    if {"columns", "data"} <= document.keys() <= {"columns", "index", "data"}:
        return pd.DataFrame(document["data"], columns=document["columns"]), {}
    frame = pd.DataFrame(document)
    columns_are_numbered = all(name.isdigit() for name in frame.columns)
    rows_are_numbered = all(str(name).isdigit() for name in frame.index)
    if columns_are_numbered and not rows_are_numbered:
        frame = frame.T
    return frame.replace("", None).infer_objects(), {}


WHOLE_FILE_FORMATS = {
    "spss": WholeFileFormat("SPSS", _spss),
    "stata": WholeFileFormat("Stata", _stata),
    "sas": WholeFileFormat("SAS", _sas),
    "arff": WholeFileFormat("ARFF", _arff),
    "json": WholeFileFormat("pandas' JSON", _pandas_json),
}
