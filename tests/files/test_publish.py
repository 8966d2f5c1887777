"""A result is there whole, old or new, whatever happens to the run that writes it."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from threading import Barrier

import pytest

from ldaspark import InputError
from ldaspark.files import publish
from ldaspark.files.locating import locate
from ldaspark.files.publish import last_version, staged


def write(target, content, overwrite=True, midway=lambda: None):
    with staged(target, overwrite, lambda _: None) as fresh:
        (fresh / "first").write(content)
        midway()
        (fresh / "second").write(content)


def read(target):
    return [part.read() for part in last_version(target).children()]


@pytest.fixture(params=["exchange", "two renames"])
def target(request, tmp_path, monkeypatch):
    if request.param == "two renames":  # as on HDFS
        monkeypatch.setattr(publish, "exchange_paths", lambda *_: False)
    write(place := locate(tmp_path / "result"), b"old")
    return place


def killed_at(step, work):
    """Whether a child that runs `work` was killed before that line of publish.py."""
    if child := os.fork():
        return os.WIFSIGNALED(os.waitpid(child, 0)[1])
    lines = count()

    def trace(frame, event, _):
        if frame.f_code.co_filename != publish.__file__:
            return None
        if event == "line" and next(lines) == step:
            os.kill(os.getpid(), signal.SIGKILL)
        return trace

    sys.settrace(trace)
    try:
        work()
    finally:
        os._exit(0)


@pytest.mark.slow
def test_sigkill_before_any_line_leaves_a_whole_result_and_a_rerun_cleans_up(target):
    seen = set()
    for step in count():
        killed = killed_at(step, lambda: write(target, b"new"))
        seen.add(tuple(read(target)))
        write(target, b"old")
        assert [child.name for child in target.parent.children()] == ["result"]
        if not killed:
            break
    assert seen == {(b"old", b"old"), (b"new", b"new")}


def test_a_failure_leaves_the_old_result_and_nothing_else(target):
    with pytest.raises(ZeroDivisionError):
        write(target, b"new", midway=lambda: 1 / 0)
    assert read(target) == [b"old", b"old"] and len(target.parent.children()) == 1


@pytest.mark.parametrize("overwrite", [True, False])
def test_two_runs_with_one_output_never_mix(target, overwrite):
    if not overwrite:
        target.delete()
    both_started = Barrier(2, timeout=10)
    with ThreadPoolExecutor() as pool:
        runs = [
            pool.submit(write, target, own, overwrite, both_started.wait) for own in (b"a", b"b")
        ]
    refused = [run for run in runs if isinstance(run.exception(), InputError)]
    assert len(refused) == sum(run.exception() is not None for run in runs) == (not overwrite)
    assert read(target) in ([b"a", b"a"], [b"b", b"b"])
