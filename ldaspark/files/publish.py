"""Putting a result in place whole or not at all.

A result is written in a hidden folder beside its destination and then renamed. On a local disk
the old and the new one are exchanged in one step. Elsewhere the old one is first renamed aside;
if the driver dies just then, `last_version` finds it there. What cannot be renamed, on an object
store or as a mount point, is replaced file by file, and is marked as incomplete meanwhile.
"""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress

from ldaspark.errors import InputError
from ldaspark.files.local_disk import exchange_paths, flush_to_disk, folder_lock
from ldaspark.files.places import INCOMPLETE, Place

Obstacle = Callable[[Place], str | None]  # why what is there must not be replaced, if anything

_STAGING = ".ldaspark-staging-"


@contextmanager
def staged(target: Place, overwrite: bool, obstacle: Obstacle) -> Iterator[Place]:
    """Give a place to write a file or folder, which becomes `target` if all goes well."""
    target = target.resolved()
    check_destination(target, overwrite, obstacle)
    previous = last_version(target)
    if previous != target:
        previous.move_to(target)
    with _workspace(target) as workspace:
        fresh = workspace / "result"
        yield fresh
        if target.is_local:
            flush_to_disk(fresh.path)
        with _locked(workspace.parent):
            check_destination(target, overwrite, obstacle)  # another run may have finished first
            if target.can_be_renamed:
                _replace_by_renaming(target, fresh)
            elif fresh.is_folder():
                _refill_folder(target, fresh)
            else:
                _replace_file(target, fresh)


def check_destination(target: Place, overwrite: bool, obstacle: Obstacle) -> None:
    """Refuse a place that holds something, unless that may be replaced."""
    existing = last_version(target)
    is_folder = existing.is_folder()
    if not existing.exists() or (is_folder and not visible_children(existing)):
        return
    is_incomplete = is_folder and (existing / INCOMPLETE).exists()
    check_replaceable(str(target), obstacle(existing), overwrite or is_incomplete)


def check_replaceable(target: str, obstacle: str | None, overwrite: bool) -> None:
    if obstacle:
        raise InputError(
            f"{target} exists and {obstacle}, so it is never replaced.", "Choose another path."
        )
    if not overwrite:
        raise InputError(
            f"{target} exists.", "To replace it, pass --overwrite or use write().overwrite()."
        )


def visible_children(folder: Place) -> list[Place]:
    """Without what a new disk or a dead run's staging leaves there."""
    children = folder.children()
    return [each for each in children if each.name != "lost+found" and _STAGING not in each.name]


def last_version(target: Place) -> Place:
    """`target`, or where it was put aside if a run died between the two renames."""
    return _aside(target) if not target.exists() and _aside(target).exists() else target


def _aside(target: Place) -> Place:
    return target.parent / f".{target.name}.ldaspark-previous"


def _replace_by_renaming(target: Place, fresh: Place) -> None:
    if target.is_local:
        with suppress(OSError):  # works for a file, and for a folder where nothing is in the way
            os.replace(fresh.path, target.path)
            return
        if exchange_paths(fresh.path, target.path):
            return
    if target.exists():
        _aside(target).delete()
        target.move_to(_aside(target))
    fresh.move_to(target)
    # Hadoop renames into a folder that has appeared meanwhile, where others would fail.
    if target.is_folder() and (target / fresh.name).exists():
        (target / fresh.name).delete()
        raise InputError(f"Another run wrote {target} at the same moment; its result stands.")
    _aside(target).delete()


def _replace_file(target: Place, fresh: Place) -> None:
    if target.is_folder():
        raise InputError(f"{target} is a folder that cannot be replaced by a file.")
    if not target.scheme:  # Hadoop renames onto nothing, where pyarrow replaces in one step
        target.delete()
    fresh.move_to(target)


def _refill_folder(target: Place, fresh: Place) -> None:
    """The marks of a whole result, such as _SUCCESS, go first and come back last."""
    if target.exists() and not target.is_folder():
        target.delete()
    (target / INCOMPLETE).write(b"")
    marks_first = sorted(visible_children(target), key=lambda old: not _is_mark(old))
    for old in marks_first:
        if old.name != INCOMPLETE:
            old.delete()
    marks_last = sorted(fresh.children(), key=lambda new: (_is_mark(new), new.name == "_SUCCESS"))
    for new in marks_last:
        new.move_to(target / new.name)
    (target / INCOMPLETE).delete()


def _is_mark(file: Place) -> bool:
    return file.name.startswith("_")


@contextmanager
def _workspace(target: Place) -> Iterator[Place]:
    """A private folder. Locally it is locked while in use, so that a dead run's can be told."""
    is_mount_point = target.is_local and not target.can_be_renamed
    home = target if is_mount_point else target.parent
    prefix = f".{target.name}{_STAGING}"
    workspace = home / f"{prefix}{uuid.uuid4().hex}"
    has_folders = not target.is_object_store
    try:
        if has_folders:
            target.system.create_dir(home.path)
        with ExitStack() as held:
            with _locked(home):  # or another run could find ours made, but not yet locked
                if target.is_local:
                    _remove_dead_workspaces(home, prefix)
                if has_folders:
                    target.system.create_dir(workspace.path)
                held.enter_context(_locked(workspace))
            yield workspace
    finally:
        with suppress(OSError):
            workspace.delete()


def _remove_dead_workspaces(home: Place, prefix: str) -> None:
    for other in home.children():
        if other.name.startswith(prefix):
            with suppress(OSError), folder_lock(other.path, wait=False):
                shutil.rmtree(other.path)


def _locked(folder: Place) -> AbstractContextManager[None]:
    return folder_lock(folder.path, wait=True) if folder.is_local else nullcontext()
