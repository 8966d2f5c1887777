"""Files of SPSS, Stata, SAS and Weka, and pandas' own JSON. A library reads each one whole."""

import io
import json
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Self, TypeAlias

import pyarrow as pa

from ldaspark.core.labels import label_text
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.columnar import ColumnarSource, columnar_schema
from ldaspark.tables.memory import from_pandas
from ldaspark.tables.source import Role
from ldaspark.tables.text.streams import unpacked

if TYPE_CHECKING:
    import pandas as pd

_MOST_BYTES = 2**30
# The values, and the same with value labels for the columns that have any.
_Frames: TypeAlias = "tuple[pd.DataFrame, Mapping[str, pd.Series]]"


@dataclass(frozen=True)
class Package:
    title: str
    parse: Callable[[bytes], _Frames]
    named: Collection[str] = ()  # columns to read as their value labels

    def schema(self, file: FilePart) -> pa.Schema:
        return self._table(file).schema

    def batches(
        self, file: FilePart, pick: Callable[[Sequence[str]], list[str]]
    ) -> Iterator[pa.RecordBatch]:
        if file.start <= 0:
            table = self._table(file)
            yield from table.select(pick(table.column_names)).to_batches(2**16)

    def _table(self, file: FilePart) -> pa.Table:
        with unpacked(file) as stream:
            content = b"".join(islice(iter(lambda: stream.read(2**20), b""), _MOST_BYTES >> 20))
        if len(content) >= _MOST_BYTES:
            raise InputError(
                f"{file.path} is over 1 GiB, the limit for {self.title}. Save it as Parquet."
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                frame, labelled = self.parse(content)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        except Exception as error:  # each library has errors of its own for a damaged file
            raise InputError(f"{file.path} cannot be read as {self.title}: {error}") from None
        for name in labelled.keys() & set(self.named):
            frame[name] = labelled[name].astype(object).map(label_text, na_action="ignore")
        texts = frame.select_dtypes(object)
        frame[texts.columns] = texts.mask(texts == "")  # these packages have no null text
        return from_pandas(frame)


@dataclass(frozen=True, eq=False, kw_only=True)
class PackageSource(ColumnarSource):
    format: Package

    is_quick = False

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """Value labels name classes and levels; as a feature, a labelled column is its numbers."""
        format = replace(self.format, named=[name for name in roles if roles[name] != "number"])
        return replace(self, format=format, fields=columnar_schema(format, self.files))


def _spss(content: bytes) -> _Frames:
    try:
        import pyreadstat
    except ImportError:
        raise InputError("SPSS files need pyreadstat: install ldaspark's extra 'spss'.") from None
    frame, about = pyreadstat.read_sav(io.BytesIO(content))
    labels = about.variable_value_labels.items()
    return frame, {name: frame[name].astype(object).replace(texts) for name, texts in labels}


def _stata(content: bytes) -> _Frames:
    import pandas as pd

    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    try:
        return frame, dict(pd.read_stata(io.BytesIO(content)).select_dtypes("category").items())
    except ValueError:  # two values have one label
        return frame, {}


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
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = content.decode(encoding).replace("\\", "\\\\").encode("ascii", "backslashreplace")
    try:
        rows, about = arff.loadarff(io.StringIO(text.decode(), newline=None))
    except NotImplementedError:
        raise InputError("it has string attributes. Save it from Weka as CSV.") from None
    frame = pd.DataFrame(rows)
    for name in about.names():
        if about[name][0] == "nominal":
            frame[name] = frame[name].str.decode("unicode_escape").mask(frame[name] == b"?")
    return frame.rename(columns=lambda name: name.encode().decode("unicode_escape")), {}


def _pandas_json(content: bytes) -> _Frames:
    import pandas as pd

    found = json.loads(content)
    if found.keys() == {"schema", "data"}:
        return pd.DataFrame(found["data"]).drop(columns="index", errors="ignore"), {}
    if {"columns", "data"} <= found.keys() <= {"columns", "index", "data"}:
        return pd.DataFrame(found["data"], columns=found["columns"]), {}
    frame = pd.DataFrame(found)
    is_by_row = all(name.isdigit() for name in frame.columns) and not all(
        str(n).isdigit() for n in frame.index
    )
    return (frame.T if is_by_row else frame).replace("", None).infer_objects(), {}


PACKAGES = {
    "spss": Package("SPSS", _spss),
    "stata": Package("Stata", _stata),
    "sas": Package("SAS", _sas),
    "arff": Package("ARFF", _arff),
    "pandas-json": Package("pandas' JSON", _pandas_json),
}
