"""What reading through Hadoop has in common on the driver and in a task."""

import errno
import io
import re
from abc import abstractmethod
from typing import Any

import pyarrow as pa
from pyarrow import fs


class ReadingHandler(fs.FileSystemHandler):
    """Paths are full URIs, as Hadoop's `Path` prints them."""

    def get_type_name(self) -> str:
        return "hadoop"

    def normalize_path(self, path: str) -> str:
        return path

    def get_file_info(self, paths: list[str]) -> list[fs.FileInfo]:
        return [self._info_at(path) for path in paths]

    def get_file_info_selector(self, selector: fs.FileSelector) -> list[fs.FileInfo]:
        entries = self._children(selector.base_dir.rstrip("/"))
        if selector.recursive:
            for folder in [entry for entry in entries if not entry.is_file]:
                entries += self.get_file_info_selector(fs.FileSelector(folder.path, recursive=True))
        return entries

    def open_input_stream(self, path: str) -> pa.NativeFile:
        return self.open_input_file(path)

    @abstractmethod
    def _status(self, path: str) -> fs.FileInfo: ...

    @abstractmethod
    def _children(self, folder: str) -> list[fs.FileInfo]: ...

    def _info_at(self, path: str) -> fs.FileInfo:
        try:
            return self._status(path)
        except FileNotFoundError:
            return fs.FileInfo(path, fs.FileType.NotFound)

    def _unused(self, *arguments: Any, **named: Any) -> Any:
        raise NotImplementedError

    # pyarrow's interface asks for these.
    create_dir = delete_dir = delete_file = move = open_output_stream = _unused
    copy_file = delete_dir_contents = delete_root_dir_contents = open_append_stream = _unused


class RangedFile(io.RawIOBase):
    """A Python file, from any range of its bytes."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._offset = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        starts = {io.SEEK_SET: 0, io.SEEK_CUR: self._offset, io.SEEK_END: self._size}
        self._offset = starts[whence] + offset
        return self._offset

    def read(self, size: int = -1) -> pa.Buffer:
        left = max(self._size - self._offset, 0)
        length = left if size < 0 else min(size, left)
        content = self._range(self._offset, length) if length else pa.py_buffer(b"")
        self._offset += length
        return content

    read_buffer = read  # by this name, pyarrow takes the bytes without a copy

    @abstractmethod
    def _range(self, offset: int, length: int) -> pa.Buffer: ...


def is_hadoops(system: fs.FileSystem) -> bool:
    return bool(system.type_name == "py::hadoop")


def java_error(text: str) -> OSError:
    """From a Java exception's text. With its number, nobody takes it for a corrupt file."""
    text = text.partition("\n\tat ")[0]  # a server's has its stack
    kind = text.partition(":")[0]
    if re.search("FileNotFound|NoSuchFile", kind):
        return FileNotFoundError(errno.ENOENT, text)
    if re.search("AccessControl|AccessDenied", kind):
        return PermissionError(errno.EACCES, text)
    is_unknown_scheme = re.search("UnsupportedFileSystem|ClassNotFoundException", text)
    return OSError(errno.EPROTONOSUPPORT if is_unknown_scheme else errno.EIO, text)
