"""What only a local disk offers: locks, flushing, and exchanging two paths in one step."""

import ctypes
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# From the C headers of Linux and macOS.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def exchange_paths(first: str, second: str) -> bool:
    """Swap two paths atomically, and say whether that worked, as it does on most local disks."""
    libc = ctypes.CDLL(None)
    one = os.fsencode(first)
    other = os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _RENAME_EXCHANGE) == 0)
    if hasattr(libc, "renamex_np"):
        return bool(libc.renamex_np(one, other, _RENAME_EXCHANGE) == 0)
    return False


@contextmanager
def folder_lock(path: str, wait: bool) -> Iterator[None]:
    """Hold a folder's lock. Without `wait`, one that cannot be had at once is an `OSError`."""
    with _descriptor(path) as descriptor:
        if wait:
            # Some network mounts have no locks; there runs are not ordered.
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def flush_to_disk(path: str) -> None:
    """Force a file, or a folder's files, to disk, so that a full disk fails now and not later."""
    inside = [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names]
    for file in inside or [path]:
        with _descriptor(file) as descriptor:
            os.fsync(descriptor)


@contextmanager
def _descriptor(path: str) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
