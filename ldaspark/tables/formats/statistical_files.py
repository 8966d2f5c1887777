"""Files of SPSS, SAS and Stata."""

import codecs
import io
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

from ldaspark.core.labels import label_text
from ldaspark.errors import InputError
from ldaspark.tables.formats.whole_files import Parsed

_MOST_UNLABELLED_LEVELS = 24  # by default SPSS itself takes more values for a measurement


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
            f"{title} files need pyreadstat: install ldaspark's extra {extra!r}."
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

    def whole_letters(text: Any) -> Any:
        if not isinstance(text, str):
            return text
        # Another stray byte is spelled out, so that texts which differ in it stay different.
        decoder = codecs.getincrementaldecoder(encoding)("backslashreplace")
        return decoder.decode(text.encode("latin1"))

    frame, metadata = read(io.BytesIO(content), encoding="latin1")  # which keeps every byte
    for name, texts in frame.select_dtypes([object, "string"]).items():
        frame[name] = texts.map({text: whole_letters(text) for text in texts.unique()})
    as_bytes = _parsed(frame, metadata)
    value_labels = {
        whole_letters(name): {whole_letters(code): whole_letters(labels[code]) for code in labels}
        for name, labels in as_bytes.value_labels.items()
    }
    nominal = list(map(whole_letters, as_bytes.nominal))
    return Parsed(frame.rename(columns=whole_letters), value_labels, nominal)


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
