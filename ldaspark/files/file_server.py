"""Any Hadoop file system inside a Spark task, through FileServer.java in the task's own JVM.

A connection sends the task's ticket, Hadoop's settings, a path and one request. Each answer is a
length and so many bytes. A length below zero is that of a Java exception's text.
"""

import socket
import struct
from collections.abc import Mapping

import pyarrow as pa
from pyarrow import fs

from ldaspark.files.hadoop_reading import RangedFile, ReadingHandler, java_error

_STATUS = b"S"
_LIST = b"L"
_READ = b"R"
_QUALIFY = b"Q"
_ticket = 0  # of the task that this worker is running


def use_ticket(ticket: int) -> None:
    global _ticket
    _ticket = ticket


def served_system(settings: Mapping[str, str]) -> fs.FileSystem:
    return fs.PyFileSystem(ServedHandler(settings))


class ServedHandler(ReadingHandler):
    def __init__(self, settings: Mapping[str, str]) -> None:
        self._settings = settings

    def qualified(self, path: str) -> str:
        with _Connection(self._settings, path, _QUALIFY) as connection:
            return connection.answer().decode()

    def open_input_file(self, path: str) -> pa.NativeFile:
        size = self._status(path).size
        return pa.PythonFile(_ServedFile(_Connection(self._settings, path, _READ), size), "r")

    def _status(self, path: str) -> fs.FileInfo:
        (status,) = self._statuses(path, _STATUS)
        return _info(path, status)

    def _children(self, folder: str) -> list[fs.FileInfo]:
        statuses = self._statuses(folder, _LIST)
        return [_info(f"{folder}/{status[2]}", status) for status in statuses]

    def _statuses(self, path: str, request: bytes) -> list[list[str]]:
        """Each has a size, which is below zero for a folder, a time and a name."""
        with _Connection(self._settings, path, request) as connection:
            text = connection.answer().decode()
        return [status.split(" ", 2) for status in text.split("\0")[:-1]]


class _Connection(socket.socket):
    def __init__(self, settings: Mapping[str, str], path: str, request: bytes) -> None:
        super().__init__()
        self.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.connect(("127.0.0.1", _ticket & 0xFFFF))
        texts = [text.encode() for setting in settings.items() for text in setting]
        sized = [struct.pack("!i", len(text)) + text for text in (*texts, path.encode())]
        self.sendall(b"".join([struct.pack("!qi", _ticket, len(settings)), *sized, request]))

    def answer(self) -> bytes:
        return self._next_bytes(self._next_length())

    def answer_into(self, room: memoryview) -> int:
        length = self._next_length()
        self._fill(room[:length])
        return length

    def _next_length(self) -> int:
        length = int.from_bytes(self._next_bytes(4), signed=True)
        if length < 0:
            raise java_error(self._next_bytes(-length).decode())
        return length

    def _next_bytes(self, count: int) -> bytes:
        content = bytearray(count)
        self._fill(memoryview(content))
        return bytes(content)

    def _fill(self, room: memoryview) -> None:
        while room:
            count = self.recv_into(room, 0, socket.MSG_WAITALL)
            if not count:
                raise java_error("The executor stopped sending in the middle of a file.")
            room = room[count:]


class _ServedFile(RangedFile):
    def __init__(self, connection: _Connection, size: int) -> None:
        super().__init__(size)
        self._connection = connection

    def close(self) -> None:
        super().close()
        self._connection.close()

    def _range(self, offset: int, length: int) -> pa.Buffer:
        self._connection.sendall(struct.pack("!qq", offset, length))
        content = pa.allocate_buffer(length)  # Arrow's pool reuses memory, which spares page faults
        room = memoryview(content)
        while room:
            room = room[self._connection.answer_into(room) :]
        return content


def _info(path: str, status: list[str]) -> fs.FileInfo:
    size, milliseconds = map(int, status[:2])
    if size < 0:
        return fs.FileInfo(path, fs.FileType.Directory)
    return fs.FileInfo(path, fs.FileType.File, size=size, mtime_ns=milliseconds * 10**6)
