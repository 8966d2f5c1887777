"""What a value means as a feature, a level or a label. Every way of running uses these alone."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.errors import InputError
from ldaspark.tables.types import is_number, is_text

_LARGEST_EXACT_LABEL = 2**53  # a prediction is a double, which skips integers beyond this


def can_be_label(dtype: pa.DataType) -> bool:
    return is_number(dtype) or is_text(dtype)


def can_be_level(dtype: pa.DataType) -> bool:
    return can_be_label(dtype) or bool(types.is_date(dtype))


def floats(column: pa.Array) -> Array:
    """As features or weights: the nearest doubles, with NaN for null."""
    if types.is_decimal(column.type):  # Arrow's own cast makes 0.3 into 0.30000000000000004
        column = column.cast(pa.string())
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False)


def level_texts(column: pa.Array) -> pa.Array:
    """As levels: the shortest text, such as 2 for the double 2.0. NaN is missing."""
    if types.is_floating(column.type):
        without_negative_zero = pc.add(column, pa.scalar(0, column.type))
        column = pc.if_else(pc.is_nan(column), None, without_negative_zero)
    return column.cast(pa.string())


def level_codes(column: pa.Array, levels: pa.Array) -> tuple[Array, Array]:
    """Each value's position among a model's levels or -1, and whether it is missing.

    A value that spells a level's number otherwise, as 2.0 does 2, is that level, unless both could
    be codes, as 02 and 2 could.
    """
    texts = level_texts(column)
    codes = pc.index_in(texts, levels)
    if codes.null_count > texts.null_count:
        unmatched = pc.unique(texts.filter(codes.is_null()).drop_null())
        by_number = _codes_by_number(unmatched.to_pylist(), levels)
        codes = pc.coalesce(codes, by_number.take(pc.index_in(texts, unmatched)))
    return codes.fill_null(-1).to_numpy(), texts.is_null().to_numpy(zero_copy_only=False)


def label_codes(column: pa.Array, name: str) -> tuple[list[Label], Array]:
    """As labels: the distinct ones, and each row's position among them or -1 if it is missing."""
    if types.is_floating(column.type):
        values = floats(column) + 0.0  # makes -0.0 and 0.0 one class
        column = pa.array(values, mask=~np.isfinite(values))
    encoded = pc.dictionary_encode(column)
    classes = encoded.dictionary.to_pylist()
    if types.is_integer(column.type) or types.is_decimal(column.type):
        _check_doubles_hold(classes, name)
    if types.is_decimal(column.type):
        classes = list(map(float, classes))
    return classes, encoded.indices.fill_null(-1).to_numpy()


def _check_doubles_hold(classes: Sequence[int | Decimal], name: str) -> None:
    for label in classes:
        is_too_large = abs(Decimal(label)) > _LARGEST_EXACT_LABEL
        if is_too_large or (label % 1 and Decimal(repr(float(label))) != label):
            raise InputError(
                f"The label {name!r} has {label}, with more digits than a double prediction can "
                "hold. Cast it to a string."
            )


def _codes_by_number(texts: Sequence[str], levels: pa.Array) -> pa.Array:
    """For each text, the position of the level that is the same number, or null."""
    numbers = [_as_number(text) for text in texts]
    if all(number is None for number in numbers):
        return pa.nulls(len(texts), pa.int32())
    codes = {_as_number(level): code for code, level in enumerate(levels.to_pylist())}
    codes.pop(None, None)
    return pa.array([codes.get(number) for number in numbers], pa.int32())


def _as_number(text: str) -> Decimal | None:
    """None for a word, and for a code with a leading zero."""
    digits = text.removeprefix("-")
    is_code = digits.startswith("0") and digits[1:2].isdigit()
    if not digits[:1].isdigit() or is_code or "_" in text:
        return None
    try:
        return Decimal(text)
    except InvalidOperation:
        return None
