"""Any Hadoop file system, behind pyarrow's file system interface, by the driver's JVM.

Sent to an executor, it reads through that one's JVM instead.
"""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyarrow import fs

from ldaspark.files.file_server import ServedHandler
from ldaspark.files.hadoop_reading import RangedFile, ReadingHandler, java_error

_SPARKS_OWN = "spark."  # which a session copies among Hadoop's settings
_CHUNK_BYTES = 2**24  # py4j copies each call's bytes several times
_latest_settings: dict[str, dict[str, str]] = {}  # by the text of all values, defaults included


def hadoop_settings(jvm: Any, configuration: Any) -> dict[str, str]:
    """Those that something other than Hadoop's own defaults has set."""
    # Finding their sources takes as long as a small fit, so it is done only when a value changes.
    values = configuration.getValByRegex(f"^(?!{_SPARKS_OWN})").toString()
    settings = _latest_settings.get(values)
    if settings is None:
        settings = _beyond_defaults(jvm, configuration)
        _latest_settings.clear()
        _latest_settings[values] = settings
    return dict(settings)


def _beyond_defaults(jvm: Any, configuration: Any) -> dict[str, str]:
    # Only the dump says where each value came from. It hides secrets, so values are asked apart.
    dump = jvm.java.io.StringWriter()
    jvm.org.apache.hadoop.conf.Configuration.dumpConfiguration(configuration, dump)
    properties = json.loads(dump.toString())["properties"]
    keys = [each["key"] for each in properties if not each["resource"].endswith("-default.xml")]
    return {key: configuration.get(key) for key in keys if not key.startswith(_SPARKS_OWN)}


def open_by_hadoop(uri: str, jvm: Any, configuration: Any) -> tuple[fs.FileSystem, str]:
    """The file system that Spark would use, and the path on it."""
    with _as_os_error():
        path = jvm.org.apache.hadoop.fs.Path(uri)
        system = path.getFileSystem(configuration)
        qualified = system.makeQualified(path)
    return fs.PyFileSystem(HadoopHandler(jvm, system, configuration)), qualified.toString()


class HadoopHandler(ReadingHandler):
    def __init__(self, jvm: Any, system: Any, configuration: Any) -> None:
        self._jvm = jvm
        self._system = system
        self._configuration = configuration
        self._path = jvm.org.apache.hadoop.fs.Path

    def __reduce__(self) -> tuple[Any, ...]:
        return ServedHandler, (hadoop_settings(self._jvm, self._configuration),)

    def create_dir(self, path: str, recursive: bool) -> None:
        with _as_os_error():
            self._system.mkdirs(self._path(path))

    def delete_dir(self, path: str) -> None:
        with _as_os_error():
            self._system.delete(self._path(path), True)

    delete_file = delete_dir

    def move(self, src: str, dest: str) -> None:
        with _as_os_error():
            if not self._system.rename(self._path(src), self._path(dest)):
                raise OSError(f"Cannot rename {src} to {dest}.")

    def open_input_file(self, path: str) -> pa.NativeFile:
        with _as_os_error():
            stream = self._system.open(self._path(path))
        return pa.PythonFile(_InputFile(self._jvm, stream, self._status(path).size), "r")

    def open_input_stream(self, path: str) -> pa.NativeFile:
        """Asking for its size could give that of a file which has taken its place meanwhile."""
        with _as_os_error():
            return pa.PythonFile(_Stream(self._jvm, self._system.open(self._path(path))), "r")

    def open_output_stream(self, path: str, metadata: object) -> pa.NativeFile:
        with _as_os_error():
            return pa.PythonFile(_Stream(self._jvm, self._system.create(self._path(path))), "w")

    def _status(self, path: str) -> fs.FileInfo:
        with _as_os_error():
            if not self._system.exists(self._path(path)):  # an exception takes py4j far longer
                return fs.FileInfo(path, fs.FileType.NotFound)
            return _info(path, self._system.getFileStatus(self._path(path)))

    def _children(self, folder: str) -> list[fs.FileInfo]:
        with _as_os_error():
            statuses = self._system.listStatus(self._path(f"{folder}/"))
        return [_info(f"{folder}/{status.getPath().getName()}", status) for status in statuses]


class _Stream(io.RawIOBase):
    """A Java stream as a Python file."""

    def __init__(self, jvm: Any, stream: Any) -> None:
        self._commons = jvm.org.apache.commons.io
        self._stream = stream

    def readable(self) -> bool:
        return True

    writable = readable  # pyarrow asks, and then uses a stream only as it was opened

    def read(self, size: int = -1) -> bytes:
        with _as_os_error():
            bounded = self._commons.input.BoundedInputStream(self._stream, min(size, _CHUNK_BYTES))
            return bytes(self._commons.IOUtils.toByteArray(bounded))

    def write(self, data: Any) -> int:
        view = memoryview(data)
        with _as_os_error():
            for start in range(0, len(view), _CHUNK_BYTES):
                self._stream.write(bytearray(view[start : start + _CHUNK_BYTES]))
        return len(view)

    def close(self) -> None:
        if not self.closed:
            super().close()
            with _as_os_error():
                self._stream.close()


class _InputFile(RangedFile):
    def __init__(self, jvm: Any, stream: Any, size: int) -> None:
        super().__init__(size)
        self._java_stream = stream
        self._stream = _Stream(jvm, stream)

    def close(self) -> None:
        super().close()
        self._stream.close()

    def _range(self, offset: int, length: int) -> pa.Buffer:
        with _as_os_error():
            self._java_stream.seek(offset)
        starts = range(0, length, _CHUNK_BYTES)
        return pa.py_buffer(b"".join(self._stream.read(length - start) for start in starts))


def _info(path: str, status: Any) -> fs.FileInfo:
    if status.isDirectory():
        return fs.FileInfo(path, fs.FileType.Directory)
    return fs.FileInfo(path, fs.FileType.File, size=status.getLen())


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except Py4JJavaError as error:
        raise java_error(error.java_exception.toString()) from None
