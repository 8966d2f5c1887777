"""Real jobs that are killed, stopped or out of disk. test_publish.py kills at every line."""

import os
import signal
import subprocess
import time

import pandas as pd
import psutil
import pytest

import ldaspark
from ldaspark.cli.main import main
from tests.frames import pandas_frame, write_parquet
from tests.helpers import blobs
from tests.slow.processes import BIN, environment

pytestmark = pytest.mark.slow


def job(line, folder, *more):
    return [word.replace("@", f"{folder}/") for word in [*line.split(), "--overwrite", *more]]


@pytest.fixture
def work(spark, tmp_path):
    """A model, and its scores for the 300 rows that it was fitted on."""
    write_parquet(tmp_path / "few.parquet", pandas_frame(*blobs(300, 40)))
    assert main(job("fit --input @few.parquet --exclude id --model @model", tmp_path)) == 0
    assert main(job("transform --input @few.parquet --model @model --output @out", tmp_path)) == 0
    return tmp_path


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("engine", [[], ["--master", "local[2]"]])
def test_a_job_that_is_stopped_while_writing_leaves_the_old_scores_and_no_process(
    work, stop, engine
):
    write_parquet(work / "many.parquet", pandas_frame(*blobs(300_000, 40)))
    line = job("transform --input @many.parquet --model @model --output @out", work)
    process = subprocess.Popen(
        [BIN / "ldaspark", *line, "--output-format", "csv", *engine], env=environment()
    )
    deadline = time.monotonic() + 120
    while not list(work.glob(".out.*/**/part-*")):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(stop)

    assert process.wait(60) == (143 if stop == signal.SIGTERM else -stop)
    psutil.wait_procs(family, timeout=2 if stop == signal.SIGTERM else 30)
    assert len(family) >= 3 if engine else not family
    assert not [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
    assert len(pd.read_parquet(work / "out")) == 300
    assert stop == signal.SIGKILL or not list(work.glob(".out.*"))

    assert main([*line, "--keep", "id"]) == 0
    assert len(pd.read_parquet(work / "out")) == 300_000 and not list(work.glob(".out.*"))


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize(
    "line",
    [
        "fit --input @few.parquet --model @disk/result",
        "stats --input @few.parquet --output @disk/result",
        "transform --input @few.parquet --model @model --output @disk/result",
    ],
)
def test_a_full_disk_leaves_the_old_result(work, small_disk, line, capsys):
    def contents():
        return {path: path.read_bytes() for path in small_disk.rglob("*") if path.is_file()}

    assert main(job(line, work)) == 0
    space = os.statvfs(small_disk)
    (small_disk / "filler").write_bytes(bytes(space.f_bavail * space.f_frsize - 8192))
    before = contents()
    assert main(job(line, work)) == 1
    assert "No space left" in capsys.readouterr().err and contents() == before
    (small_disk / "filler").unlink()
    assert main(job(line, work)) == 0
    assert "fit" not in line or ldaspark.load(small_disk / "result").classes == [0, 1, 2]


@pytest.mark.parametrize("line", ["fit --model @disk", "transform --model @model --output @disk"])
def test_an_empty_mount_point_takes_a_result_and_its_replacement(work, small_disk, line):
    for _ in range(2):
        assert main(job(f"{line} --input @few.parquet", work)) == 0
    assert (
        ldaspark.load(small_disk).classes
        if "fit" in line
        else len(pd.read_parquet(small_disk)) == 300
    )
