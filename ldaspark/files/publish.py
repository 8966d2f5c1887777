"""Putting a result in place whole or not at all.

A result is written in a hidden folder beside its destination and then renamed. On a local disk
the old and the new one are exchanged in one step. Elsewhere the old one is first renamed aside;
if the driver dies just then, `recovered` finds it there. What cannot be renamed, on an object
store or as a mount point, is replaced file by file, and is marked as incomplete meanwhile.
"""

import ctypes
import fcntl
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress

from ldaspark.errors import InputError
from ldaspark.files.places import INCOMPLETE, Place

Obstacle = Callable[[Place], str | None]  # why what is there must not be replaced, if anything

_AT_FDCWD, _EXCHANGE = -100, 2
_STAGING = ".ldaspark-staging-"


def check_destination(target: Place, overwrite: bool, obstacle: Obstacle) -> None:
    found = recovered(target)
    if found.exists() and not (found.is_folder() and not contents(found)):
        reason = obstacle(found)
        check_replaceable(
            str(target), reason, overwrite or (found.is_folder() and (found / INCOMPLETE).exists())
        )


def contents(folder: Place) -> list[Place]:
    """Without what a new disk or a dead run's staging leaves there."""
    return [
        each
        for each in folder.children()
        if each.name != "lost+found" and _STAGING not in each.name
    ]


def check_replaceable(target: str, reason: str | None, overwrite: bool) -> None:
    if reason:
        raise InputError(
            f"{target} exists and {reason}, so it is never replaced. Choose another path."
        )
    if not overwrite:
        raise InputError(
            f"{target} exists. To replace it, pass --overwrite or use write().overwrite()."
        )


@contextmanager
def staged(target: Place, overwrite: bool, obstacle: Obstacle) -> Iterator[Place]:
    """Give a place to write a file or folder, which becomes `target` if all goes well."""
    target = target.resolved()
    check_destination(target, overwrite, obstacle)
    if (found := recovered(target)) != target:
        target.system.move(found.path, target.path)
    with _workspace(target) as workspace:
        yield (fresh := workspace / "result")
        if target.is_local:
            _flush(fresh.path)
        with _locked(workspace.parent):
            check_destination(target, overwrite, obstacle)  # another run may have finished first
            (_replace if target.can_be_renamed else _refill)(target, fresh)


def recovered(target: Place) -> Place:
    """`target`, or its last version if a run died between the two renames."""
    return _aside(target) if not target.exists() and _aside(target).exists() else target


def _aside(target: Place) -> Place:
    return target.parent / f".{target.name}.ldaspark-previous"


def _replace(target: Place, fresh: Place) -> None:
    if target.is_local:
        with suppress(OSError):  # works for a file, and for a folder where nothing is in the way
            return os.replace(fresh.path, target.path)
        if _exchange(fresh.path, target.path):
            return None
    if target.exists():
        _aside(target).delete()
        target.system.move(target.path, _aside(target).path)
    target.system.move(fresh.path, target.path)
    # Hadoop renames into a folder that has appeared meanwhile, where others would fail.
    if target.is_folder() and (target / fresh.name).exists():
        (target / fresh.name).delete()
        raise InputError(f"Another run wrote {target} at the same moment; its result stands.")
    return _aside(target).delete()


def _refill(target: Place, fresh: Place) -> None:
    """The marks of a whole result, such as _SUCCESS, go first and come back last."""
    if not fresh.is_folder():
        if target.is_folder():
            raise InputError(f"{target} is a folder that cannot be replaced by a file.")
        if not target.scheme:  # Hadoop renames onto nothing, where pyarrow replaces in one step
            target.delete()
        return target.system.move(fresh.path, target.path)
    if target.exists() and not target.is_folder():
        target.delete()
    (target / INCOMPLETE).write(b"")
    for old in sorted(contents(target), key=lambda old: not old.name.startswith("_")):
        if old.name != INCOMPLETE:
            old.delete()
    for new in sorted(
        fresh.children(), key=lambda new: (new.name == "_SUCCESS", new.name[0] == "_")
    ):
        target.system.move(new.path, (target / new.name).path)
    return (target / INCOMPLETE).delete()


def _exchange(first: str, second: str) -> bool:
    """Swap two paths atomically, where the system can: Linux and macOS, on most local disks."""
    libc, paths = ctypes.CDLL(None), (os.fsencode(first), os.fsencode(second))
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(_AT_FDCWD, paths[0], _AT_FDCWD, paths[1], _EXCHANGE) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(*paths, _EXCHANGE) == 0


@contextmanager
def _workspace(target: Place) -> Iterator[Place]:
    """A private folder. Locally it is locked while in use, so that a dead run's can be told."""
    prefix = f".{target.name}{_STAGING}"
    home = target if target.is_local and not target.can_be_renamed else target.parent
    workspace = home / f"{prefix}{uuid.uuid4().hex}"
    try:
        if not target.is_object_store:
            target.system.create_dir(home.path)
        with ExitStack() as held:
            with _locked(home):
                for other in home.children() if target.is_local else ():
                    if other.name.startswith(prefix):
                        with suppress(OSError), _locked(other, wait=False):
                            shutil.rmtree(other.path)
                if not target.is_object_store:
                    target.system.create_dir(workspace.path)
                held.enter_context(_locked(workspace))
            yield workspace
    finally:
        with suppress(OSError):
            workspace.delete()


@contextmanager
def _locked(folder: Place, wait: bool = True) -> Iterator[None]:
    if not folder.is_local:
        yield
        return
    descriptor = os.open(folder.path, os.O_RDONLY)
    try:
        # Some network mounts have no locks; there a leftover is kept, and runs are not ordered.
        with suppress(OSError) if wait else nullcontext():
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)


def _flush(path: str) -> None:
    """Force the new files to disk, so that a full disk fails now and not after the rename."""
    inside = [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names]
    for file in inside or [path]:
        descriptor = os.open(file, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
