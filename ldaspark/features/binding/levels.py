"""From the counts of a column's values to its levels, or to the reason why it is no category."""

import re
from collections.abc import Mapping

from ldaspark.features.binding.left_out import DATES, EMPTY, MANY_VALUES, ONE_VALUE
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL

_LEAST_COMMON_SHARE = 0.1  # of a column's values; with less in common levels, it is an id
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAYS = [
    r"(19|20)\d\d[-/](0[1-9]|1[0-2])",
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/]\d\d?[-/]\d\d(\d\d)?",
    r"\d\d?\.\d\d?\.\d{4}",
    rf"\d\d?[- ]?{_MONTH}[- ]?\d\d(\d\d)?",
    rf"{_MONTH} \d\d?,? \d{{4}}",
]
_DATE = re.compile(rf"({'|'.join(_DAYS)})([ T]\d\d?:\d\d.*)?", re.IGNORECASE)


def pooled(shares: Mapping[str, float], observations: float) -> dict[str, float]:
    """The levels' shares of the rows, with the rare ones as one level.

    A level needs 5 rows, and one in 1,000. In a table of under 50 rows it needs one in 10, but 2.
    """
    least_rows = max(2, min(observations / 10, 5), observations / 1000)
    common = {
        level: share
        for level, share in shares.items()
        if level not in (RARE_LEVEL, MISSING_LEVEL) and round(share * observations, 6) >= least_rows
    }
    missing = {MISSING_LEVEL: shares[MISSING_LEVEL]} if MISSING_LEVEL in shares else {}
    rare = [share for level, share in shares.items() if level not in common | missing]
    return common | ({RARE_LEVEL: sum(rare)} if rare else {}) | missing


def why_no_category(shares: Mapping[str, float], observations: float) -> str | None:
    """Given the shares of all its levels."""
    own = [level for level in shares if level not in (RARE_LEVEL, MISSING_LEVEL)]
    present = sum(share for level, share in shares.items() if level != MISSING_LEVEL)
    if not present:
        return EMPTY
    if own and all(map(_DATE.fullmatch, own)):
        return DATES
    rare = pooled(shares, observations).get(RARE_LEVEL, 0.0)
    if round(1 - rare / present, 9) < _LEAST_COMMON_SHARE:
        return MANY_VALUES
    return ONE_VALUE if len(shares) == 1 else None
