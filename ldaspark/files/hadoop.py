"""Any Hadoop file system, behind pyarrow's file system interface. For the driver only."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyarrow import fs

from ldaspark.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SETTING_PREFIXES = ("fs.", "dfs.", "google.", "hadoop.security.credential.", "parquet.")
_SETTING_PATTERN = f"^({'|'.join(map(re.escape, SETTING_PREFIXES))})"
_CHUNK_BYTES = 2**24  # py4j copies each call's bytes several times
_latest_settings: dict[str, dict[str, str]] = {}  # by the text of all values, defaults included


def hadoop_configuration(spark: "SparkSession") -> Any:
    """Hadoop's settings for a classic session, as a Java object."""
    return spark._jsparkSession.sessionState().newHadoopConf()


def hadoop_settings(spark: "SparkSession") -> dict[str, str]:
    """Those about file systems that something other than Hadoop's own defaults has set."""
    configuration = hadoop_configuration(spark)
    # Finding their sources takes as long as a small fit, so it is done only when a value changes.
    values = configuration.getValByRegex(_SETTING_PATTERN).toString()
    settings = _latest_settings.get(values)
    if settings is None:
        settings = _beyond_defaults(spark.sparkContext._jvm, configuration)
        _latest_settings.clear()
        _latest_settings[values] = settings
    return dict(settings)


def _beyond_defaults(jvm: Any, configuration: Any) -> dict[str, str]:
    # Only the dump says where each value came from. It hides secrets, so values are asked apart.
    dump = jvm.java.io.StringWriter()
    jvm.org.apache.hadoop.conf.Configuration.dumpConfiguration(configuration, dump)
    properties = json.loads(dump.toString())["properties"]
    keys = [each["key"] for each in properties if not each["resource"].endswith("-default.xml")]
    return {key: configuration.get(key) for key in keys if key.startswith(SETTING_PREFIXES)}


def open_by_hadoop(
    uri: str, spark: "SparkSession", configuration: Any
) -> tuple[fs.FileSystem, str]:
    """The file system that Spark would use, and the path on it."""
    jvm: Any = spark.sparkContext._jvm
    try:
        path = jvm.org.apache.hadoop.fs.Path(uri)
        system = path.getFileSystem(configuration)
        qualified = system.makeQualified(path)
    except Py4JJavaError as error:
        reason = error.java_exception.getMessage()
        raise InputError(f"Spark cannot open the file system of {uri}: {reason}") from None
    return fs.PyFileSystem(HadoopHandler(jvm, system)), qualified.toString()


class HadoopHandler(fs.FileSystemHandler):
    """Paths are full URIs, as Hadoop's `Path` prints them."""

    def __init__(self, jvm: Any, system: Any) -> None:
        self._jvm = jvm
        self._system = system
        self._path = jvm.org.apache.hadoop.fs.Path

    def get_type_name(self) -> str:
        return "hadoop"

    def normalize_path(self, path: str) -> str:
        return path

    def get_file_info(self, paths: list[str]) -> list[fs.FileInfo]:
        return [self._info_at(path) for path in paths]

    def get_file_info_selector(self, selector: fs.FileSelector) -> list[fs.FileInfo]:
        with _as_os_error():
            statuses = self._system.listStatus(self._path(selector.base_dir))
        base = selector.base_dir.rstrip("/")
        entries = [_info(f"{base}/{status.getPath().getName()}", status) for status in statuses]
        if selector.recursive:
            for folder in [entry for entry in entries if not entry.is_file]:
                entries += self.get_file_info_selector(fs.FileSelector(folder.path, recursive=True))
        return entries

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

    def open_input_stream(self, path: str) -> pa.NativeFile:
        with _as_os_error():
            return pa.PythonFile(_Stream(self._jvm, self._system.open(self._path(path))), "r")

    def open_output_stream(self, path: str, metadata: object) -> pa.NativeFile:
        with _as_os_error():
            return pa.PythonFile(_Stream(self._jvm, self._system.create(self._path(path))), "w")

    def _info_at(self, path: str) -> fs.FileInfo:
        with _as_os_error():
            if not self._system.exists(self._path(path)):
                return fs.FileInfo(path, fs.FileType.NotFound)
            return _info(path, self._system.getFileStatus(self._path(path)))

    def _unused(self, *arguments: object) -> None:
        raise NotImplementedError

    # pyarrow's interface asks for these, but ldaspark never calls them.
    copy_file = delete_dir_contents = delete_root_dir_contents = _unused
    open_append_stream = open_input_file = _unused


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


def _info(path: str, status: Any) -> fs.FileInfo:
    if status.isDirectory():
        return fs.FileInfo(path, fs.FileType.Directory)
    return fs.FileInfo(path, fs.FileType.File, size=status.getLen())


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except Py4JJavaError as error:
        raise OSError(error.java_exception.toString()) from None
