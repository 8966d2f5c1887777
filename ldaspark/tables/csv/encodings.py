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
    if b"\0" in head and not _is_text_but_for_nuls(head):
        return _unmarked_utf16(head, path)
    # A stray byte among many valid letters is damage, which the reader names, not a code page.
    letters = re.findall(r"[^\x00-\x7f]", head.decode(errors="replace"))
    if _decodes(head, "utf-8") or letters.count("\ufffd") < len(letters) / 5:
        return "utf-8"
    code_page = _guess_code_page(head)
    if code_page is None:
        raise InputError(
            f"{path} is not UTF-8, and its encoding cannot be told.",
            "Name it with --encoding, such as cp1250, shift_jis or big5.",
        )
    return code_page


def unicode_encoding(head: bytes) -> str:
    """For a format that allows no code page: UTF-16 if it is marked, and otherwise UTF-8."""
    is_utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "utf-16" if is_utf16 else "utf-8-sig"


def _is_text_but_for_nuls(head: bytes) -> bool:
    """Then the reader names their line. UTF-16 has them between its letters."""
    runs = len(re.findall(rb"\0+", head))
    return runs < len(head) / 20 and not re.search(rb"[\x01-\x08\x0e-\x19]", head)


def _unmarked_utf16(head: bytes, path: str) -> str:
    """Digits and Latin letters have a zero in every second byte, and hardly any in the others."""
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 5 > 10 * min(even_zeros, odd_zeros):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    raise InputError(f"{path} is a binary file, not a table in a format that can be read.")


def _guess_code_page(head: bytes) -> str | None:
    """By the runs of bytes beyond ASCII: pairs in Chinese, words in Russian, or lone accents."""
    runs = re.findall(rb"[\x80-\xff]+", head)
    size = sum(map(len, runs))
    hanzi_bytes = 2 * sum(len(_COMMON_HANZI.findall(run)) for run in runs if len(run) % 2 == 0)
    inside_words = len(re.findall(rb"[A-Za-z][\x80-\xff]{1,2}[a-z]", head))
    if hanzi_bytes >= 0.7 * size and inside_words < len(runs) / 2 and _decodes(head, "gbk"):
        return "gbk"
    cyrillic_bytes = sum(byte >= 0xC0 or byte in b"\xa8\xb8" for run in runs for byte in run)
    if size >= 3 * len(runs) and cyrillic_bytes >= 0.95 * size and _decodes(head, "cp1251"):
        return "cp1251"
    if size <= 2 * len(runs) and _decodes(head, "cp1252"):
        return "cp1252"
    return "gbk" if _decodes(head, "gb2312") else None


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
