"""What a value means as a feature, a level or a label. Every way of running uses these alone."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.sampling.keys import mix
from ldaspark.errors import InputError
from ldaspark.tables.conversion import as_portable, floats
from ldaspark.tables.types import is_list, is_number, is_text

LARGEST_EXACT = 2**53  # a double, such as a prediction, skips integers beyond this


def can_be_label(dtype: pa.DataType) -> bool:
    """Or a level."""
    return is_number(dtype) or is_text(dtype) or _is_moment(dtype)


def level_texts(column: pa.Array) -> pa.Array:
    """As levels: the shortest text, such as 2 for the double 2.0. NaN is missing."""
    if types.is_floating(column.type):
        without_negative_zero = pc.add(column, pa.scalar(0, column.type))
        column = pc.if_else(pc.is_nan(column), None, without_negative_zero)
    if types.is_timestamp(column.type):  # in UTC, and at midnight as its date would be
        texts = column.cast(pa.timestamp("us")).cast(pa.string())
        return pc.replace_substring_regex(texts, r"( 00:00:00)?\.000000$", "")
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
    if _is_moment(column.type):
        column = level_texts(column)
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


def group_keys(column: pa.Array) -> tuple[Array, Array]:
    """As groups: a uint64 hash of each value, of any type, and whether it is missing."""
    column = as_portable(column)
    if types.is_struct(column.type):
        keys = np.zeros(len(column), np.uint64)
        for part in column.flatten():
            keys = mix(keys + group_keys(part)[0])
    elif is_list(column.type) or types.is_map(column.type):
        keys = _sequence_keys(group_keys(column.values)[0], column.offsets.to_numpy())
    else:
        if column.type != pa.binary():
            column = level_texts(column).cast(pa.binary())
        _, offsets, content = column.buffers()
        starts = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
        keys = _sequence_keys(np.frombuffer(content or b"", np.uint8), starts)
    is_missing = column.is_null().to_numpy(zero_copy_only=False)
    return keys * ~is_missing, is_missing


def _sequence_keys(items: Array, starts: Array) -> Array:
    """A hash of each run of `items` from one start to the next, in which their order counts."""
    items = items[starts[0] : starts[-1]].astype(np.uint64)
    starts = starts - starts[0]
    places = np.arange(len(items)) - np.repeat(starts[:-1], np.diff(starts))
    running_sums = np.cumsum(np.r_[np.uint64(0), mix(items + mix(places.astype(np.uint64)))])
    return mix(np.diff(running_sums[starts]))


def _is_moment(dtype: pa.DataType) -> bool:
    return bool(types.is_date(dtype) or types.is_timestamp(dtype))


def _check_doubles_hold(classes: Sequence[int | Decimal], name: str) -> None:
    for label in classes:
        is_too_large = abs(Decimal(label)) > LARGEST_EXACT
        if is_too_large or (label % 1 and Decimal(repr(float(label))) != label):
            raise InputError(
                f"The label {name!r} has {label}, with more digits than a double prediction can "
                "hold. Cast it to a string."
            )


def _codes_by_number(texts: Sequence[str], levels: pa.Array) -> pa.Array:
    """For each text, the position of the level that is the same number, or null."""
    numbers = [as_number(text) for text in texts]
    if all(number is None for number in numbers):
        return pa.nulls(len(texts), pa.int32())
    codes = {as_number(level): code for code, level in enumerate(levels.to_pylist())}
    codes.pop(None, None)
    return pa.array([codes.get(number) for number in numbers], pa.int32())


def as_number(text: str) -> Decimal | None:
    """None for a word, and for a code with a leading zero."""
    digits = text.removeprefix("-")
    is_code = digits.startswith("0") and digits[1:2].isdigit()
    if not digits[:1].isdigit() or is_code or "_" in text:
        return None
    try:
        return Decimal(text)
    except InvalidOperation:
        return None
