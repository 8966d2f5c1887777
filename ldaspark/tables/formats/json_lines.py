"""Any JSON file of records, as chunks that hold a record a line."""

import json
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.streams import first_bytes, open_decompressed, read_chunks, read_head

_UTF8 = TextOptions(encoding="utf-8")
_CHUNK_BYTES = 2**22  # as for other text
_BOM = b"\xef\xbb\xbf"

# How each byte changes the depth of brackets.
_DEPTH_CHANGES = np.zeros(256, np.int8)
_DEPTH_CHANGES[list(b"{[")] = 1
_DEPTH_CHANGES[list(b"}]")] = -1


def is_json_document(file: FilePart) -> bool:
    """Whether the file is one object that holds a whole table, as pandas writes by default."""
    text = first_bytes(file).decode("utf-8-sig", "replace").lstrip()
    first_line, *other_lines = text.splitlines() or [""]
    has_record_a_line = first_line.rstrip().endswith("}") and "{" in "".join(other_lines)
    first_value_is_nested = re.match(r'\{\s*"(?:[^"\\]|\\.)*"\s*:\s*[\[{]', text)
    if has_record_a_line or not first_value_is_nested:
        return False
    try:
        document, end = json.JSONDecoder().raw_decode(text)
    except ValueError:  # it is longer than the head, as no record would be
        return True
    all_nested = all(isinstance(value, dict | list) for value in document.values())
    return all_nested and not text[end:].strip()


def record_chunks(file: FilePart) -> Iterator[bytes]:
    """JSON Lines are shared between tasks. Any other form is read whole, by the first share."""
    head = first_bytes(file)
    whole_letters = head.decode(errors="replace")[:-1]  # the last may be cut short
    if b"\0" in head or "\ufffd" in whole_letters:
        raise InputError(f"{file.path} is not UTF-8, as JSON must be.", "Save it as that.")
    chunks: Iterable[bytes] = ()
    if re.match(rb"(\xef\xbb\xbf)?\s*\{[^\r\n]*\}[ \t]*[\r\n]", head):
        chunks = read_chunks(file, read_head(file, _UTF8), _UTF8)
    elif file.start <= 0:
        chunks = _reflowed_chunks(file)
    return (chunk for chunk in chunks if not chunk.isspace())


def _reflowed_chunks(file: FilePart) -> Iterator[bytes]:
    """For an array of records, or records that span lines."""
    with open_decompressed(file) as stream:
        pending = stream.read(_CHUNK_BYTES).removeprefix(_BOM).lstrip().removeprefix(b"[")
        while True:
            lines, pending = _whole_records(pending)
            if lines:
                yield lines
            more = stream.read(max(_CHUNK_BYTES, len(pending)))
            if not more:
                break
            pending += more
    rest = pending.strip()
    if rest not in (b"", b"]"):
        raise InputError(
            f"{file.path} is not valid JSON: it ends in {rest[:100].decode(errors='replace')!r}."
        )


def _whole_records(text: bytes) -> tuple[bytes, bytes]:
    """The records that end in this text, a line each, and the text that is left."""
    without_escapes = text.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    letters = np.frombuffer(without_escapes, np.uint8)
    is_outside_strings = ~np.logical_xor.accumulate(letters == ord('"'))
    depths = np.cumsum(_DEPTH_CHANGES[letters] * is_outside_strings, dtype=np.int32)
    is_top_level = is_outside_strings & (depths == 0)
    ends = np.flatnonzero(is_top_level & (letters == ord("}"))) + 1
    if not len(ends):
        return b"", text

    size = ends[-1]
    is_line_break = (letters == ord("\n")) | (letters == ord("\r"))
    is_separator = is_top_level & (letters == ord(","))
    records = np.frombuffer(text, np.uint8, size).copy()
    records[(is_line_break | is_separator)[:size]] = ord(" ")
    return np.insert(records, ends, ord("\n")).tobytes(), text[size:]
