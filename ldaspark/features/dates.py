"""Which moment a value is, and the categories that a date gives: its weekday, month and hour."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ldaspark.core.arrays import Array
from ldaspark.tables.numerals import MISSING_WORDS
from ldaspark.tables.types import is_text

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# With their numbers in front, they sort as the calendar has them.
PART_LEVELS = {
    "weekday": tuple(f"{number} {name.title()}" for number, name in enumerate(WEEKDAYS, 1)),
    "month": tuple(f"{number:02} {name.title()}" for number, name in enumerate(MONTHS, 1)),
    "hour": tuple(f"{hour:02}" for hour in range(24)),
}

# The patterns are for text in lower case. SQL engines take them too, without the groups' names.
ISO = "iso"
_DAY = "(?P<day>[0-9][0-9]?)"
_MONTH = f"(?P<month>[0-9][0-9]?|{'|'.join(MONTHS)})[a-z]*"
_YEAR = "(?P<year>[0-9]{4})"
_WEEKDAY = f"(?:(?:{'|'.join(WEEKDAYS)})[a-z]*,? )?"
_CLOCK = "(?P<hour>[0-9][0-9]?):(?P<minute>[0-9][0-9])(?::(?P<second>[0-9][0-9])(?:[.][0-9]+)?)?"
_HALF = "(?: ?(?P<half>am|pm))?"
_TIME = f"(?:,? {_CLOCK}{_HALF})?"
_ZONE = "(?: ?(?:z|utc|(?P<sign>[-+])(?P<zone_hours>[0-9][0-9]):?(?P<zone_minutes>[0-9][0-9])?))?"
PATTERNS = {
    ISO: f"^{_YEAR}[-/.](?P<month>[0-9][0-9]?)[-/.]{_DAY}(?:[ t]{_CLOCK}{_HALF}{_ZONE})?$",
    "day first": f"^{_WEEKDAY}{_DAY}[-/. ]{_MONTH}[-/., ] ?{_YEAR}{_TIME}$",
    "month first": f"^{_WEEKDAY}{_MONTH}[-/ ]{_DAY}[-/, ] ?{_YEAR}{_TIME}$",
}
_DAY_SECONDS = 86_400


@dataclass(frozen=True)
class DatePart:
    column: str
    part: str  # a key of `PART_LEVELS`
    order: str = ISO  # a key of `PATTERNS`: how text is spelled, if not as ISO has it
    shares: Mapping[str, float] = field(default_factory=dict)  # of its levels in the training rows

    @property
    def name(self) -> str:
        """Of its category."""
        return f"{self.column} ({self.part})"

    def levels_of(self, column: pa.Array) -> pa.Array:
        """Text that is no date gives an unseen level, so that messages show it."""
        seconds = seconds_of(column, self.order)
        codes = part_codes(np.nan_to_num(seconds))[self.part]
        levels = pa.array(PART_LEVELS[self.part]).take(pa.array(codes, mask=np.isnan(seconds)))
        if levels.null_count == column.null_count or not is_text(column.type):
            return levels
        texts = pc.utf8_trim_whitespace(column.cast(pa.string()))
        is_missing = pc.is_in(texts, pa.array(["", *MISSING_WORDS]))
        others = pc.binary_join_element_wise(texts, "(no date)", " ")
        return pc.coalesce(levels, pc.if_else(is_missing, None, others))


def is_moment(dtype: pa.DataType) -> bool:
    return bool(types.is_date(dtype) or types.is_timestamp(dtype))


def seconds_of(column: pa.Array, order: str = ISO) -> Array:
    """Since 1970 in UTC, or NaN. A time with no zone is taken as it stands."""
    if is_moment(column.type):
        micros = column.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        return micros.to_numpy(zero_copy_only=False) / 1e6
    if not is_text(column.type):
        return np.full(len(column), np.nan)
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(encoded.dictionary))
    seconds = spelled_seconds(texts, ISO)
    if order != ISO:
        seconds = np.fmax(seconds, spelled_seconds(texts, order))
    return seconds[encoded.indices.to_numpy()]


def spelled_seconds(texts: pa.Array, order: str) -> Array:
    """Of trimmed text in lower case, by one pattern alone."""
    seconds = np.full(len(texts), np.nan)
    is_match = pc.match_substring_regex(texts, PATTERNS[order]).fill_null(False)
    if not is_match.true_count:
        return seconds
    found = pc.extract_regex(texts.filter(is_match), PATTERNS[order])
    fields = dict(zip((each.name for each in found.type), found.flatten(), strict=True))
    blank = pa.repeat("", len(found))

    def number(name: str) -> Array:
        digits = pc.replace_substring_regex(fields.get(name, blank), "^[a-z]*$", "0")
        return digits.cast(pa.int64()).to_numpy()

    def equals(name: str, text: str) -> Array:
        return pc.equal(fields.get(name, blank), text).to_numpy(zero_copy_only=False)

    by_name = pc.index_in(fields["month"], pa.array(MONTHS)).fill_null(-1).to_numpy() + 1
    month = number("month") + by_name
    start = (12 * (number("year") - 1970) + month - 1).astype("datetime64[M]")
    day = start.astype("datetime64[D]") + (number("day") - 1)
    hour = np.where(equals("half", ""), number("hour"), number("hour") % 12)
    hour += 12 * equals("half", "pm")
    zone = (60 * number("zone_hours") + number("zone_minutes")) * (1 - 2 * equals("sign", "-"))
    clock = 3600 * hour + 60 * (number("minute") - zone) + number("second").clip(0, 59)
    is_real = (month >= 1) & (month <= 12) & (day.astype("datetime64[M]") == start) & (hour < 24)
    found_seconds = np.where(is_real, _DAY_SECONDS * day.astype(np.int64) + clock, np.nan)
    seconds[is_match.to_numpy(zero_copy_only=False)] = found_seconds
    return seconds


def part_codes(seconds: Array) -> dict[str, Array]:
    """Each moment's position among each part's levels."""
    whole = np.floor(seconds).astype(np.int64)
    days = whole // _DAY_SECONDS
    return {
        "weekday": (days + 3) % 7,  # 1970 began on a Thursday
        "month": days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12,
        "hour": whole // 3600 % 24,
    }
