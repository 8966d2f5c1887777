"""Which segment a row is in. A null or a blank is a value too, as in Spark's `groupBy`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import SegmentKey
from ldaspark.features.values import level_codes, level_texts

if TYPE_CHECKING:
    import pandas as pd

NEW_VALUE = -2  # its code, where a null has -1
_SHOWN_TYPES = {"integer": pa.int64(), "double": pa.float64(), "boolean": pa.bool_()}


@dataclass(frozen=True, eq=False)
class Segments:
    """Those that a fit has seen."""

    columns: tuple[str, ...]
    kinds: tuple[str, ...]  # as `segment_kind` gives them
    keys: tuple[SegmentKey, ...]

    def codes(self, columns: Sequence[pa.Array], missing_words: Sequence[str] = ()) -> list[Array]:
        """For each column. Values are matched as a category's are."""
        by_column = []
        for column, levels in zip(columns, self._levels, strict=True):
            codes, is_missing = level_codes(column, levels, ("", *missing_words))
            by_column.append(np.where((codes < 0) & ~is_missing, NEW_VALUE, codes))
        return by_column

    def numbers(self, codes: Sequence[Array]) -> Array:
        """Each row's position in `keys`, or -1."""
        import pandas as pd

        return self._codes.get_indexer(pd.MultiIndex.from_arrays(codes))

    def values_of(self, column: str) -> pa.Array:
        return self._levels[self.columns.index(column)]

    def table(self, keys: Sequence[SegmentKey], others: Mapping[str, Array]) -> "pd.DataFrame":
        """A row for each key, in the order of their values, which are its index."""
        import pandas as pd

        texts = key_columns(keys)
        values = [_typed(each, kind) for each, kind in zip(texts, self.kinds, strict=True)]
        index = pd.MultiIndex.from_arrays(values, names=self.columns)
        table = pd.DataFrame(others, index if len(values) > 1 else index.get_level_values(0))
        return table.sort_index()

    @cached_property
    def _levels(self) -> list[pa.Array]:
        return [texts.drop_null().unique() for texts in key_columns(self.keys)]

    @cached_property
    def _codes(self) -> "pd.MultiIndex":
        import pandas as pd

        pairs = zip(zip(*self.keys, strict=True), self._levels, strict=True)
        codes = [positions(texts, levels.to_pylist()) for texts, levels in pairs]
        index = pd.MultiIndex.from_arrays(codes)
        index.get_indexer(index[:1])  # which builds its lookup, as threads must not do together
        return index


def segment_keys(columns: Sequence[pa.Array]) -> tuple[list[SegmentKey], Array]:
    """The distinct ones, and each row's position among them."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own = pc.dictionary_encode(column, null_encoding="encode")
        combined = codes * len(own.dictionary) + own.indices.to_numpy()
        codes = pc.dictionary_encode(combined).indices.to_numpy().astype(np.int64)
    examples = np.zeros(codes.max() + 1, np.intp)
    examples[codes] = np.arange(len(codes))
    texts = [level_texts(column.take(examples)).to_pylist() for column in columns]
    return list(zip(*texts, strict=True)), codes


def key_columns(keys: Sequence[SegmentKey]) -> list[pa.Array]:
    return [pa.array(texts, pa.string()) for texts in zip(*keys, strict=True)]


def segment_kind(dtype: pa.DataType) -> str:
    if pa.types.is_integer(dtype):
        return "integer"
    if pa.types.is_floating(dtype):
        return "double"
    return "boolean" if pa.types.is_boolean(dtype) else "text"


def _typed(texts: pa.Array, kind: str) -> "pd.Index":
    import pandas as pd

    with suppress(pa.ArrowInvalid):  # another table's values may be of another kind
        texts = texts.cast(_SHOWN_TYPES.get(kind, pa.string()))
    return pd.Index(pd.array(texts.to_pylist()))
