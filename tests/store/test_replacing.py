"""Where nothing can be renamed, a run fails at every write, move and delete in turn."""

import shutil
from contextlib import suppress
from itertools import count

import pytest
from pyarrow import fs

from ldaspark import InputError
from ldaspark.engine.writing import RECORD, scores_obstacle
from ldaspark.files.listing import list_files
from ldaspark.files.locating import locate
from ldaspark.files.places import Place
from ldaspark.files.publish import staged
from ldaspark.store import stored
from ldaspark.store.folders import FileFolder
from tests.helpers import ROOT


class DeadError(BaseException):
    pass


class Mortal:
    """A local disk as an object store, on which nothing happens after so many changes."""

    def __init__(self, changes=float("inf")):
        self.changes, self.real = changes, fs.LocalFileSystem()

    def __getattr__(self, name):
        return getattr(self.real, name)

    def change(self):
        self.changes -= 1
        if self.changes < 0:
            raise DeadError

    def open_output_stream(self, path, compression):
        self.change()
        self.real.create_dir(path.rpartition("/")[0])
        stream = self.real.open_output_stream(path, compression)
        try:
            self.change()
        except DeadError:
            stream.write(b'{"class": "cut sh')
            stream.close()
            raise
        return stream

    def move(self, source, target):
        self.change()
        self.real.copy_file(source, target)
        self.delete_file(source)

    def delete_file(self, path):
        self.change()
        self.real.delete_file(path)

    def delete_dir(self, path):
        for info in self.real.get_file_info(fs.FileSelector(path, recursive=True)):
            if info.is_file:
                self.delete_file(info.path)
        self.real.delete_dir(path)


def at(path, changes=float("inf")):
    return Place(Mortal(changes), str(path), "s3")


def class_at(path):
    return stored.load(FileFolder(at(path))).class_name


@pytest.mark.parametrize("before", ["nothing", "format 1", "a generation"])
def test_a_reader_finds_the_old_model_or_the_new_and_a_rerun_succeeds(tmp_path, before):
    old, new = (
        stored.load(FileFolder(at(ROOT / "tests/formats/1" / name))) for name in ("lda", "qda")
    )
    seen = set()
    for changes in count():
        path, is_done = tmp_path / str(changes), False
        if before == "format 1":
            shutil.copytree(ROOT / "tests/formats/1/lda", path)
        elif before == "a generation":
            stored.save(old, FileFolder(at(path)), False)
        with suppress(DeadError):
            stored.save(new, FileFolder(at(path, changes)), True)
            is_done = True
        found = None
        with suppress(*[InputError] * (before == "nothing")):
            found = class_at(path)
        seen.add(found)
        stored.save(old, FileFolder(at(path)), overwrite=found is not None)
        assert class_at(path) == old.class_name
        if is_done:
            break
    assert seen == {None if before == "nothing" else old.class_name, new.class_name}
    assert [len(list((path / part).iterdir())) for part in ("data", "metadata")] == [1, 1]
    with pytest.raises(InputError, match="pass --overwrite"):
        stored.save(new, FileFolder(at(path)), False)


def test_a_users_folder_is_never_replaced(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "mine.csv").write_text("x")
    with pytest.raises(InputError, match="never replaced"):
        stored.save(stored.Stored("model", "M"), FileFolder(at(tmp_path)), True)


def test_scores_are_whole_or_marked_as_incomplete(tmp_path):
    def write(place, content):
        with staged(place, True, scores_obstacle) as fresh:
            for name in ("part-0", f"part-{content}", RECORD, "_SUCCESS"):
                (fresh / name).write(content.encode())

    seen = set()
    for changes in count():
        write(at(path := tmp_path / str(changes)), "old")
        is_done = False
        with suppress(DeadError):
            write(at(path, changes), "new")
            is_done = True
        if (path / "_SUCCESS").exists():
            files = [file.read_text() for file in path.iterdir() if file.name != "_INCOMPLETE"]
            assert len(files) == 4 and len(set(files)) == 1
            seen.add(files[0])
        else:
            with pytest.raises(InputError, match="incomplete"):
                list_files(locate(path))
        write(at(path), "again")
        assert {file.read_text() for file in path.iterdir()} == {"again"}
        if is_done:
            break
    assert seen == {"old", "new"}
