"""Sharing the cores, in a container and across a fork."""

import multiprocessing
import os
import threading

import pytest

from ldaspark.core import threads


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 16),
        ({"cpu/cpu.cfs_quota_us": "150000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
        ({}, 16),
    ],
)
def test_a_containers_quota_limits_the_cores(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert threads.available_cores() == cores


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_works_though_it_was_forked_while_another_thread_did():
    has_begun = threading.Event()
    may_end = threading.Event()

    def work():
        with threads.blas_threads(1):
            has_begun.set()
            may_end.wait()

    thread = threading.Thread(target=work)
    thread.start()
    has_begun.wait()
    child = multiprocessing.get_context("fork").Process(target=threads.in_threads, args=([int],))
    child.start()
    may_end.set()
    child.join(20)
    child.kill()
    assert child.exitcode == 0
