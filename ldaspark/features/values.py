"""What a value means as a feature, a level or a label. Every way of running uses these alone."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import label_text
from ldaspark.core.sampling.keys import mix
from ldaspark.errors import InputError, LimitError
from ldaspark.features.dates import is_moment, seconds_of
from ldaspark.tables.conversion import as_portable, floats
from ldaspark.tables.numerals import WHOLE_WITH_ZEROS, Notation, matches, numbers_in
from ldaspark.tables.types import is_list, is_number, is_text

LARGEST_EXACT = 2**53  # a double, such as a prediction, skips integers beyond this

_DAY = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_TIME = r"[0-9]{2}:[0-9]{2}:[0-9]{2}"
_RESPELLINGS = {
    WHOLE_WITH_ZEROS: r"\1",
    "^(?i:true)$": "true",
    "^(?i:false)$": "false",
    rf"^({_DAY})[ T]({_TIME})(?:\.0+)?(?:Z|\+00|\+00:00)?$": r"\1 \2",
    rf"^({_DAY}) 00:00:00$": r"\1",
    rf"^({_TIME})\.0+$": r"\1",
}
_TRUTHS = {"true": ("1", "t", "y", "yes"), "false": ("0", "f", "n", "no")}
_NUMBER_OR_TRUTH = "^-?[0-9]|^(?i:true|false|t|f|y|n|yes|no)$"


def can_be_label(dtype: pa.DataType) -> bool:
    """Or a level."""
    return is_number(dtype) or is_text(dtype) or is_moment(dtype)


def level_texts(column: pa.Array) -> pa.Array:
    """As levels: the shortest text, such as 2 for 2.0 or " 2.00", and true for "True"."""
    texts = _printed(column)
    if types.is_decimal(column.type):
        return pc.replace_substring_regex(texts, r"(\.[0-9]*[1-9])0+$|\.0+$|^(0)E.*", r"\1\2")
    if is_text(column.type):
        texts = pc.utf8_trim_whitespace(texts)
        if matches(texts, "|".join(_RESPELLINGS)).any():
            for pattern, shortest in _RESPELLINGS.items():
                texts = pc.replace_substring_regex(texts, pattern, shortest)
    return texts


def level_codes(
    column: pa.Array, levels: pa.Array, missing_words: Sequence[str] = ()
) -> tuple[Array, Array]:
    """Each value's position among a model's levels or -1, and whether it is missing.

    A value is the first level that it equals: as it prints, as `level_texts` gives both, as a
    number, or as a truth value. If it is none, one of the `missing_words` makes it missing.
    """
    printed = _printed(column)
    codes = pc.index_in(printed, levels)
    is_missing = printed.is_null()
    if codes.null_count > printed.null_count:
        unmatched = pc.unique(column.filter(pc.and_not(codes.is_null(), is_missing)))
        texts = level_texts(unmatched)
        found = _codes_by_meaning(texts, level_texts(levels))
        is_word = pc.and_(found.is_null(), pc.is_in(texts, pa.array(missing_words, pa.string())))
        places = pc.index_in(printed, _printed(unmatched))
        codes = pc.coalesce(codes, found.take(places))
        is_missing = pc.coalesce(is_word.take(places), is_missing)
    return codes.fill_null(-1).to_numpy(), is_missing.to_numpy(zero_copy_only=False)


def same_truths(level: str) -> tuple[str, ...]:
    """In lower case, the other values that are this level, since readers make booleans of them."""
    if level in _TRUTHS:
        return _TRUTHS[level]
    return tuple(truth for truth, spellings in _TRUTHS.items() if level.lower() in spellings)


def as_known_labels(labels: Sequence[Label], known: Sequence[Label]) -> list[Label]:
    """Each as the known class that it would be as a level, if there is one."""
    if set(labels) <= set(known):
        return list(labels)
    texts = pa.array(map(label_text, labels), pa.string())
    codes, _ = level_codes(texts, pa.array(map(label_text, known), pa.string()))
    return [label if code < 0 else known[code] for label, code in zip(labels, codes, strict=True)]


def label_codes(column: pa.Array, name: str) -> tuple[list[Label], Array]:
    """As labels: the distinct ones, and each row's position among them or -1 if it is missing."""
    if is_moment(column.type):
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


def time_keys(column: pa.Array, name: str) -> tuple[Array, Array]:
    """As times: a uint64 in the order of the dates or numbers, and whether it is missing."""
    if is_number(column.type):
        times = floats(column)
    elif is_moment(column.type):
        times = seconds_of(column)
    else:
        numbers, is_word = numbers_in(column, Notation())
        times = np.fmax(numbers, seconds_of(column))
        others = column.filter(is_word & np.isnan(times))
        if len(others):
            raise InputError(
                f"The time column {name!r} has {others[0].as_py()!r}.",
                "It must hold numbers, or dates such as 2026-01-31.",
            )
    bits = (times + 0.0).view(np.uint64)
    return np.where(times < 0, ~bits, bits | np.uint64(2**63)), np.isnan(times)


def _sequence_keys(items: Array, starts: Array) -> Array:
    """A hash of each run of `items` from one start to the next, in which their order counts."""
    items = items[starts[0] : starts[-1]].astype(np.uint64)
    starts = starts - starts[0]
    places = np.arange(len(items)) - np.repeat(starts[:-1], np.diff(starts))
    running_sums = np.cumsum(np.r_[np.uint64(0), mix(items + mix(places.astype(np.uint64)))])
    return mix(np.diff(running_sums[starts]))


def _check_doubles_hold(classes: Sequence[int | Decimal], name: str) -> None:
    for label in classes:
        is_too_large = abs(Decimal(label)) > LARGEST_EXACT
        if is_too_large or (label % 1 and Decimal(repr(float(label))) != label):
            raise LimitError(
                f"The label {name!r} has {label}, with more digits than a double prediction can "
                "hold.",
                "Cast it to a string.",
            )


def _printed(column: pa.Array) -> pa.Array:
    """NaN is missing."""
    if types.is_floating(column.type):
        without_negative_zero = pc.add(column, pa.scalar(0, column.type))
        column = pc.if_else(pc.is_nan(column), None, without_negative_zero)
    if types.is_timestamp(column.type):  # in UTC, and at midnight as its date would be
        texts = column.cast(pa.timestamp("us")).cast(pa.string())
        return pc.replace_substring_regex(texts, r"( 00:00:00)?\.000000$", "")
    return column.cast(pa.string())


def _codes_by_meaning(texts: pa.Array, levels: pa.Array) -> pa.Array:
    """Both are as `level_texts` gives them. Null for a text that is no level."""
    codes = pc.index_in(texts, levels)
    could_match = pc.and_(codes.is_null(), pa.array(matches(texts, _NUMBER_OR_TRUTH)))
    if not could_match.true_count:
        return codes
    by_meaning: dict[object, int] = {}
    for code, level in enumerate(levels.to_pylist()):
        by_meaning.update(dict.fromkeys([as_number(level), *same_truths(level)], code))
    by_meaning.pop(None, None)
    others = texts.filter(could_match).to_pylist()
    found = [by_meaning.get(as_number(text), by_meaning.get(text.lower())) for text in others]
    return pc.replace_with_mask(codes, could_match, pa.array(found, pa.int32()))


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
