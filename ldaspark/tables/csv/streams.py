"""A file, or a share of one, as chunks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import pyarrow as pa

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart, read_pieces
from ldaspark.tables.csv.encodings import detect_encoding
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.workbook import sheet_as_csv

MAX_LINE_BYTES = 8 * 2**20  # beyond it, a quote is far more likely to be open
SAMPLE_LINES = 2000  # by which a file's layout is told
DOS_END_OF_FILE = "\x1a"
ZIP_MAGIC = b"PK\x03\x04"

_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\(\xb5/\xfd": "zstd",
}
_MAGIC_BYTES = 10
_HEAD_BYTES = 2**19  # which grow, for long lines, until there are
_LEAST_HEAD_LINES = 10
_CHUNK_BYTES = 2**22  # enough that Python's part is small beside the parser's
_WHOLE_BYTES = 2**25  # a file up to this size is never shared between tasks


@dataclass(frozen=True)
class Head:
    """The first whole lines of a file."""

    text: str
    encoding: str
    packing: str | None  # a compression, or "xlsx"
    complete: bool  # the file has no more


def read_head(file: FilePart, options: TextOptions) -> Head:
    magic = file.read(_MAGIC_BYTES)
    if magic.startswith((ZIP_MAGIC, _OLD_EXCEL_MAGIC)):
        text = sheet_as_csv(file, options, SAMPLE_LINES).decode()
        return Head(text, "utf-8", "xlsx", complete=text.count("\n") < SAMPLE_LINES)

    compression = _compression(magic)
    with _opened(file, compression) as stream:
        content, complete = _read_some_lines(stream)
    encoding = detect_encoding(content, file.path, options.encoding)
    with _naming_the_encoding(file, encoding):
        decoder = codecs.getincrementaldecoder(encoding)()
        text = decoder.decode(content, final=complete).lstrip("\ufeff")
    if not complete:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
    longest_line = max(map(len, text.splitlines()), default=0)
    if longest_line > MAX_LINE_BYTES or not (text or complete):
        raise _line_too_long(file)
    return Head(text, encoding, compression, complete)


def read_chunks(
    file: FilePart, head: Head, options: TextOptions, skip: int = 0, divisible: bool = True
) -> Iterator[bytes]:
    """The lines that start in this share, less the file's first `skip` characters.

    A file that cannot be entered in the middle is read whole, by the share that has its start.
    """
    divisible = divisible and _can_enter_midway(file, head)
    start = _byte_offset(file, file.start, divisible)
    stop = _byte_offset(file, file.stop, divisible)
    if start == stop:
        return
    skipped_bytes = 0 if start else len(head.text[:skip].encode())
    if head.packing == "xlsx":
        yield sheet_as_csv(file, options)[skipped_bytes:]
        return
    with _opened(file, head.packing) as stream, _naming_the_encoding(file, head.encoding):
        pieces = (
            _read_share(stream, start, stop) if divisible else read_pieces(stream, _CHUNK_BYTES)
        )
        yield from _whole_lines(_as_utf8(pieces, head.encoding), skipped_bytes, file)


def open_decompressed(file: FilePart) -> AbstractContextManager[pa.NativeFile]:
    return _opened(file, _compression(file.read(_MAGIC_BYTES)))


def first_bytes(file: FilePart) -> bytes:
    """Enough of the decompressed file to tell its format."""
    with open_decompressed(file) as stream:
        return bytes(stream.read(2**16))


def _compression(magic: bytes) -> str | None:
    return next((name for mark, name in _COMPRESSIONS.items() if re.match(mark, magic)), None)


def _read_some_lines(stream: pa.NativeFile) -> tuple[bytes, bool]:
    """The first bytes, and whether they are all."""
    content = b""
    size = _HEAD_BYTES
    while True:
        content += bytes(stream.read(size - len(content)))
        if len(content) < size:
            return content, True
        lines = max(content.count(b"\n"), content.count(b"\r"))
        if lines >= _LEAST_HEAD_LINES or size >= 2 * MAX_LINE_BYTES:
            return content, False
        size *= 4


def _can_enter_midway(file: FilePart, head: Head) -> bool:
    is_packed = head.packing is not None or file.member is not None
    has_wide_characters = head.encoding.startswith(("utf-16", "utf-32"))
    return file.size > _WHOLE_BYTES and "\n" in head.text and not (is_packed or has_wide_characters)


def _byte_offset(file: FilePart, fraction: float, divisible: bool) -> int:
    """Where a share starts or stops."""
    if fraction <= 0:
        return 0
    if not divisible:
        return file.size
    # No edge falls in the head, so that the first share has all of the header.
    return min(max(round(fraction * file.size), _WHOLE_BYTES), file.size)


def _read_share(stream: pa.NativeFile, start: int, stop: int) -> Iterator[bytes]:
    """From the first line that starts at or after `start`, to the end of the line at `stop`."""
    offset = start
    if start:
        stream.seek(start - 1)
        offset += len(_rest_of_line(stream)) - 1
        stream.seek(offset)
    while offset < stop:
        piece = stream.read(min(_CHUNK_BYTES, stop - offset))
        if not piece:
            return
        offset += len(piece)
        if offset == stop and not piece.endswith(b"\n"):
            piece += _rest_of_line(stream)
        yield piece


def _rest_of_line(stream: pa.NativeFile) -> bytes:
    line = b""
    for piece in read_pieces(stream, 2**16):
        before, newline, _ = piece.partition(b"\n")
        line += before + newline
        if newline or len(line) > 2 * MAX_LINE_BYTES:
            break
    return line


def _as_utf8(pieces: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    for piece in pieces:
        unfinished_letter, _ = decoder.getstate()
        is_ready = encoding == "utf-8" and not unfinished_letter and piece.isascii()
        yield piece if is_ready else decoder.decode(piece).encode()
    decoder.decode(b"", final=True)  # which fails on a letter that is cut short


def _whole_lines(pieces: Iterator[bytes], skip: int, file: FilePart) -> Iterator[bytes]:
    """The pieces cut at the ends of lines, without a byte-order mark and `skip` bytes more."""
    pending = b""
    for number, piece in enumerate(pieces):
        pending += re.sub(b"^(\xef\xbb\xbf)+", b"", piece) if number == 0 else piece
        skipped_now = min(skip, len(pending))
        pending = pending[skipped_now:]
        skip -= skipped_now
        end = max(pending.rfind(b"\n"), pending.rfind(b"\r")) + 1
        if end:
            yield pending[:end]
        pending = pending[end:]
        if len(pending) > MAX_LINE_BYTES:
            raise _line_too_long(file)
    last_line = pending.rstrip(DOS_END_OF_FILE.encode())
    if last_line:
        yield last_line + b"\n"


def _line_too_long(file: FilePart) -> InputError:
    return InputError(
        f"{file.path} has a line over the limit of {MAX_LINE_BYTES >> 20} MiB, or a quote that is "
        "never closed."
    )


@contextmanager
def _opened(file: FilePart, compression: str | None) -> Iterator[pa.NativeFile]:
    with file.open() as raw:
        try:
            yield pa.CompressedInputStream(raw, compression) if compression else raw
        except OSError as error:
            if not (compression and re.search("compress|inflate", str(error), re.IGNORECASE)):
                raise
            raise InputError(f"{file.path} is corrupt or cut short: {error}.") from None


@contextmanager
def _naming_the_encoding(file: FilePart, encoding: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        near = ""
        if isinstance(error, UnicodeDecodeError):
            near = f" near {error.object[max(error.start - 15, 0) : error.end + 15]!r}"
        raise InputError(
            f"{file.path} is not valid {encoding}{near}.", "Name its encoding with --encoding."
        ) from None
