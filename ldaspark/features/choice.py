"""Which columns are the features, where nobody has named them."""

import re
from collections.abc import Sequence

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.tables.types import is_number, is_packed


def default_features(schema: pa.Schema, free: Sequence[str]) -> list[str]:
    """Of the columns that have no other role: the one vector column, or else all numeric ones."""
    dtypes = dict(zip(schema.names, schema.types, strict=True))
    numeric = [name for name in free if is_number(dtypes[name]) and not _is_index(name)]
    packed = [name for name in free if is_packed(dtypes[name])]
    if "features" in packed:
        return ["features"]
    if not packed:
        return numeric
    if len(packed) == 1 and not numeric:
        return packed
    raise InputError(
        f"The features could be the vectors in {listing(packed)} or other columns. "
        "Choose with --features or --exclude."
    )


def _is_index(name: str) -> bool:
    """The row numbers that pandas writes to Parquet, or has read from a CSV."""
    return re.fullmatch(r"__index_level_\d+__|Unnamed: 0(\.\d+)?", name) is not None
