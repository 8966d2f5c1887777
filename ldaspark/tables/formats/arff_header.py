"""The words of an ARFF file, and the attributes that its header declares."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.errors import InputError

DATA_LINE = re.compile(rb"(?i)(?:^|(?<=[\r\n]))[ \t]*@data\b[^\r\n]*")

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_WORD = r"[^ \t,{}%]+"
_MARK = "\x1f"
_SEPARATORS = bytes.maketrans(b",\t", b"  ")
_TYPES = {
    "numeric": pa.float64(),
    "real": pa.float64(),
    "integer": pa.float64(),
    "string": pa.string(),
    "date": pa.timestamp("us"),
}
_ISO_DATE = "yyyy-MM-dd'T'HH:mm:ss"
# Java's letters for the parts of a date, and C's.
_DATE_PARTS = {
    "yyyy": "%Y",
    "yy": "%y",
    "MMMM": "%B",
    "MMM": "%b",
    "MM": "%m",
    "M": "%m",
    "dd": "%d",
    "d": "%d",
    "HH": "%H",
    "H": "%H",
    "mm": "%M",
    "ss": "%S",
}


@dataclass(frozen=True)
class Attribute:
    name: str
    dtype: pa.DataType
    levels: tuple[str, ...] = ()  # of a nominal one
    date_format: str | None = None  # as for strptime
    has_bare_spaces: bool = False  # in a level without quotes, which other programs write


def words_of(lines: bytes, bare_spaces: bool = False) -> pa.Array:
    """A list for each line, of its words and braces without its comment. Quotes stay on.

    Commas and spaces both end a word, unless `bare_spaces` may lie inside one.
    """
    if not (bare_spaces or b"'" in lines or b'"' in lines):
        plain = re.sub(rb"%[^\r\n]*", b" ", lines) if b"%" in lines else lines
        plain = plain.translate(_SEPARATORS).replace(b"{", b" { ").replace(b"}", b" } ")
        texts = pc.ascii_trim_whitespace(pa.array(plain.splitlines(), pa.string()))
        return pc.ascii_split_whitespace(pc.if_else(pc.equal(texts, ""), None, texts))
    word = f"{_WORD}(?: +{_WORD})*" if bare_spaces else _WORD
    pattern = rf"%.*|[ \t,]+|({_QUOTED}|[{{}}]|{word})"
    marked = pc.replace_substring_regex(
        pa.array(lines.splitlines(), pa.string()), pattern, rf"\1{_MARK}"
    )
    texts = pc.utf8_trim(pc.replace_substring_regex(marked, f"{_MARK}{_MARK}+", _MARK), _MARK)
    return pc.split_pattern(pc.if_else(pc.equal(texts, ""), None, texts), _MARK)


def unquoted(words: pa.Array) -> pa.Array:
    is_quoted = pc.or_(pc.starts_with(words, "'"), pc.starts_with(words, '"'))
    if not is_quoted.true_count:
        return words
    inner = pc.utf8_slice_codeunits(words, 1, -1)
    if pc.match_substring(inner, "\\").true_count:
        inner = pc.replace_substring(inner, "\\\\", _MARK)
        for escape, letter in (("\\n", "\n"), ("\\r", "\r"), ("\\t", "\t")):
            inner = pc.replace_substring(inner, escape, letter)
        inner = pc.replace_substring(pc.replace_substring(inner, "\\", ""), _MARK, "\\")
    return pc.if_else(is_quoted, inner, words)


def read_attributes(chunks: Iterable[bytes], path: str) -> list[Attribute]:
    """From the chunks at the start of a file."""
    attributes = []
    for chunk in chunks:
        header, *data = DATA_LINE.split(chunk, maxsplit=1)
        for line, words in zip(header.splitlines(), words_of(header).to_pylist(), strict=True):
            if words and words[0].lower() == "@attribute":
                attributes.append(_attribute_of(line, words, path))
        if data and attributes:
            return attributes
    raise InputError(f"{path} is not ARFF: it has no @attribute lines followed by @data.")


def _attribute_of(line: bytes, words: Sequence[str], path: str) -> Attribute:
    _, name, kind, *rest = _plain([*words, "", ""])
    if kind == "{" and words[-1] == "}":
        levels = words[3:-1]
        (by_commas,) = words_of(line, bare_spaces=True).to_pylist()
        whole = by_commas[by_commas.index("{") + 1 : -1]
        has_bare_spaces = 1 < len(whole) < len(levels)
        levels = _plain(whole if has_bare_spaces else levels)
        return Attribute(name, pa.string(), tuple(levels), has_bare_spaces=has_bare_spaces)
    if kind.lower() not in _TYPES:
        raise InputError(
            f"{path}: the attribute {name!r} has the type {kind!r}.",
            "Those that can be read are numeric, nominal, string and date.",
        )
    if kind.lower() != "date":
        return Attribute(name, _TYPES[kind.lower()])
    date_format = _date_format(rest[0] or _ISO_DATE)
    return Attribute(name, _TYPES["date" if date_format else "string"], date_format=date_format)


def _plain(words: Sequence[str]) -> list[str]:
    return list(unquoted(pa.array(words, pa.string())).to_pylist())


def _date_format(java: str) -> str | None:
    """None if it has a part that C's lacks, such as milliseconds. Such dates stay text."""
    parts = []
    for match in re.finditer(r"'([^']*)'|([A-Za-z])\2*|.", java):
        if not match[2]:
            parts.append((match[1] or match[0]).replace("%", "%%"))
        elif match[0] in _DATE_PARTS:
            parts.append(_DATE_PARTS[match[0]])
        else:
            return None
    return "".join(parts)
