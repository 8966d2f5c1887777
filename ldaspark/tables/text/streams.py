"""A file, or a share of one, as chunks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import pyarrow as pa

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.text.encodings import detect_encoding
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.workbook import MAX_WORKBOOK_BYTES, sheet_as_csv

MAX_LINE_BYTES = 8 * 2**20
SAMPLE_LINES = 2000
_HEAD_BYTES, _CHUNK_BYTES = 2**19, 2**22
_WHOLE_BYTES = 2**25  # a file up to this size is never shared between tasks
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Head:
    """The first whole lines of a file."""

    text: str
    encoding: str
    packing: str | None  # a compression, or "xlsx"
    complete: bool  # the file has no more


def read_head(file: FilePart, options: TextOptions) -> Head:
    magic = file.read(4)
    if magic in (_ZIP, _OLD_EXCEL):
        text = _workbook(file, options, SAMPLE_LINES).decode()
        return Head(text, "utf-8", "xlsx", text.count("\n") < SAMPLE_LINES)

    packing = _compression(magic)
    with _opened(file, packing) as stream:
        head, size = b"", _HEAD_BYTES // 4
        while len(head) in (0, size) and size < 2 * MAX_LINE_BYTES and _lines_in(head) < 10:
            size *= 4
            if not (more := _read(stream, size - len(head))):
                break
            head += more
    complete, encoding = len(head) < size, detect_encoding(head, file.path, options.encoding)
    with _decoding(file, encoding):
        text = codecs.getincrementaldecoder(encoding)().decode(head, complete).lstrip("\ufeff")
    if not complete:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
    if (not text and not complete) or max(map(len, text.splitlines()), default=0) > MAX_LINE_BYTES:
        raise line_too_long(file)
    return Head(text, encoding, packing, complete)


def read_chunks(
    file: FilePart, head: Head, options: TextOptions, skip: int = 0, divisible: bool = True
) -> Iterator[bytes]:
    """The lines that start in this share, less the file's first `skip` characters.

    A file that cannot be entered in the middle is read whole, by the share that has its start.
    """
    divisible &= file.size > _WHOLE_BYTES and head.packing is None and "\n" in head.text
    divisible &= not (file.member or head.encoding.startswith(("utf-16", "utf-32")))
    start, stop = (_edge(file, share, divisible) for share in (file.start, file.stop))
    if start == stop:
        return
    skipped = 0 if start else len(head.text[:skip].encode())
    if head.packing == "xlsx":
        yield _workbook(file, options, None)[skipped:]
        return

    with _opened(file, head.packing) as stream, _decoding(file, head.encoding):
        pieces = _pieces(stream, start, stop) if divisible else iter(lambda: _read(stream), b"")
        pending = b""
        for number, piece in enumerate(_as_utf8(pieces, head.encoding)):
            pending += re.sub(b"^(\xef\xbb\xbf)+", b"", piece) if number == 0 else piece
            pending, skipped = pending[skipped:], max(skipped - len(pending), 0)
            end = max(pending.rfind(b"\n"), pending.rfind(b"\r")) + 1
            if end:
                yield pending[:end]
            if len(pending := pending[end:]) > MAX_LINE_BYTES:
                raise line_too_long(file)
        if pending := pending.rstrip(b"\x1a"):  # the end-of-file mark of DOS
            yield pending + b"\n"


def unpacked(file: FilePart) -> AbstractContextManager[pa.NativeFile]:
    """The file's bytes, decompressed if they need it."""
    return _opened(file, _compression(file.read(4)))


def _compression(magic: bytes) -> str | None:
    return next((name for mark, name in _COMPRESSIONS.items() if magic.startswith(mark)), None)


def line_too_long(file: FilePart) -> InputError:
    return InputError(
        f"{file.path} has a line over the limit of {MAX_LINE_BYTES >> 20} MiB, or a quote that is "
        "never closed."
    )


def _edge(file: FilePart, share: float, divisible: bool) -> int:
    if share <= 0:
        return 0
    # No edge falls in the head, so that the first share has all of the header.
    return min(max(round(share * file.size), _WHOLE_BYTES), file.size) if divisible else file.size


def _pieces(stream: pa.NativeFile, start: int, stop: int) -> Iterator[bytes]:
    if start:
        stream.seek(start - 1)
        start += len(_rest_of_line(stream)) - 1
        stream.seek(start)
    while start < stop and (piece := stream.read(min(_CHUNK_BYTES, stop - start))):
        start += len(piece)
        yield piece + _rest_of_line(stream) if start == stop and piece[-1:] != b"\n" else piece


def _rest_of_line(stream: pa.NativeFile) -> bytes:
    line = b""
    while len(line) <= 2 * MAX_LINE_BYTES and (piece := stream.read(2**16)):
        before, newline, _ = piece.partition(b"\n")
        line += before + newline
        if newline:
            break
    return line


def _as_utf8(pieces: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    for piece in pieces:
        plain = encoding == "utf-8" and not decoder.getstate()[0] and piece.isascii()
        yield piece if plain else decoder.decode(piece).encode()
    decoder.decode(b"", final=True)


def _read(stream: pa.NativeFile, size: int = _CHUNK_BYTES) -> bytes:
    return bytes(stream.read(size))


def _lines_in(head: bytes) -> int:
    return max(head.count(b"\n"), head.count(b"\r"))


def _workbook(file: FilePart, options: TextOptions, rows: int | None) -> bytes:
    content = file.read(MAX_WORKBOOK_BYTES + 1) if file.size > 2**24 or file.member else file.read()
    return sheet_as_csv(content, file.path, options.sheet, rows)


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
def _decoding(file: FilePart, encoding: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        near = ""
        if isinstance(error, UnicodeDecodeError):
            near = f" near {error.object[max(error.start - 15, 0) : error.end + 15]!r}"
        raise InputError(
            f"{file.path} is not valid {encoding}{near}. Name its encoding with --encoding."
        ) from None
