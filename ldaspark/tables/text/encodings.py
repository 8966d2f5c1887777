"""Telling a file's encoding from its first bytes."""

import codecs
import re

from ldaspark.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMON_HANZI = re.compile(rb"(?:[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])")


def detect_encoding(head: bytes, path: str, given: str | None = None) -> str:
    """A byte-order mark settles it, then the user. A code page can only be guessed."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        return _known(given)
    if b"\0" in head:
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 5 > 10 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be"
        raise InputError(f"{path} is a binary file, not a table in a format that can be read.")
    # A stray byte among many valid letters is damage, which the reader names, not a code page.
    letters = re.findall(r"[^\x00-\x7f]", head.decode(errors="replace"))
    if _decodes(head, "utf-8") or letters.count("\ufffd") < len(letters) / 5:
        return "utf-8"

    runs = re.findall(rb"[\x80-\xff]+", head)
    foreign = sum(map(len, runs))
    hanzi = 2 * sum(len(_COMMON_HANZI.findall(run)) for run in runs if len(run) % 2 == 0)
    inside_words = len(re.findall(rb"[A-Za-z][\x80-\xff]{1,2}[a-z]", head))
    if hanzi >= 0.7 * foreign and inside_words < len(runs) / 2 and _decodes(head, "gbk"):
        return "gbk"
    cyrillic = sum(byte >= 0xC0 or byte in b"\xa8\xb8" for run in runs for byte in run)
    if foreign >= 3 * len(runs) and cyrillic >= 0.95 * foreign and _decodes(head, "cp1251"):
        return "cp1251"
    if foreign <= 2 * len(runs) and _decodes(head, "cp1252"):
        return "cp1252"
    if _decodes(head, "gb2312"):
        return "gbk"
    raise InputError(
        f"{path} is not UTF-8, and its encoding cannot be told. Name it with --encoding, "
        "such as cp1250, shift_jis or big5."
    )


def is_guess(encoding: str) -> bool:
    return not encoding.startswith("utf")


def _known(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise InputError(f"--encoding {name} is not a text encoding that Python knows.") from None
    return codecs.lookup(name).name.removesuffix("-sig")


def _decodes(head: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)  # the last letter may be cut short
    except UnicodeDecodeError:
        return False
    return True
