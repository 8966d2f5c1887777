"""Real HDFS and YARN, on loopback. All that a job reads and writes is on HDFS."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ldaspark
from ldaspark.core.methods.linear import LinearMethod
from scripts import yarn
from tests.frames import pandas_frame, write_parquet
from tests.helpers import QUICK_JVM, ROOT, blobs, fit
from tests.slow.daily import DAYS, RAW, airflow_in, arrive, assert_is_the_weighted_fit
from tests.slow.processes import BIN, PROGRAMS, environment, jars, run

pytestmark = pytest.mark.slow

X, y = blobs(gap=0.7)
EXPECTED = fit(LinearMethod(), X, y)
ARCHIVE = "hdfs:///environment.tar.gz#environment"  # from there, the nodes unpack it only once
TUNE = "--config hdfs:///job.toml --input /rows --grid shrinkage=0"
QUICKER = f"""
spark.executor.instances 1
spark.ui.enabled false
spark.yarn.report.interval 300ms
spark.yarn.am.extraJavaOptions {QUICK_JVM}
spark.driver.extraJavaOptions {QUICK_JVM}
spark.executor.extraJavaOptions {QUICK_JVM}
"""


@dataclass
class Cluster:
    folder: Path
    variables: dict

    def hdfs(self, *words):
        shell = [BIN / "spark-class", "org.apache.hadoop.fs.FsShell"]
        return run(*shell, *words, cwd=self.folder, env=environment(**self.variables)).stdout

    def submit(self, mode, job, flags, *spark, code=0):
        """By the manual's command. Gives what the result file has."""
        command = [BIN / "spark-submit", "--master", "yarn", "--deploy-mode", mode, *spark]
        command += [
            "--archives",
            ARCHIVE,
            "--conf",
            "spark.pyspark.python=./environment/bin/python",
        ]
        if mode == "client":
            command += ["--conf", f"spark.pyspark.driver.python={sys.executable}"]
        script = job if isinstance(job, Path) else ROOT / "jobs" / f"{job}.py"
        command += [script, *flags.split(), "--result-file", "hdfs:///result.json"]
        run(*command, cwd=self.folder, env=environment(**self.variables), code=code)
        return json.loads(self.hdfs("-cat", "/result.json"))

    def logs(self, daemon):
        return "".join(log.read_text() for log in self.folder.glob(f"cluster/{daemon}*/log"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    jars("hadoop")
    folder = tmp_path_factory.mktemp("yarn")
    run(ROOT / "scripts" / "package", folder, cwd=folder)
    write_parquet(folder / "rows" / "0.parquet", pandas_frame(X, y))
    ldaspark.LinearDiscriminantAnalysis(excludeCols=["id"]).fit(pandas_frame(X, y)).save(
        folder / "model"
    )
    (folder / "job.toml").write_text('exclude = ["id"]\n')
    with yarn.cluster(folder / "cluster") as conf:
        with (conf / "spark-defaults.conf").open("a") as defaults:
            defaults.write(QUICKER)
        running = Cluster(folder, {"HADOOP_CONF_DIR": conf, "SPARK_CONF_DIR": conf})
        running.hdfs("-put", "environment.tar.gz", "rows", "model", "job.toml", "/")
        yield running


@pytest.mark.parametrize("mode", ["client", "cluster"])
def test_the_dag_runs_a_day(cluster, tmp_path, mode):
    """That is the jobs ready, stats, fit, evaluate, drift and transform."""
    arrive(tmp_path / mode, DAYS[0], 0)
    cluster.hdfs("-put", tmp_path / mode, "/")
    connection = {"conn_type": "spark", "host": "yarn", "extra": {"deploy-mode": mode}}
    changes = {'"/data/': f'"/{mode}/', "# py-files =": f'archives = "{ARCHIVE}"\n#', **RAW}
    home = tmp_path / "churn, #2"
    home.mkdir()
    python, options = airflow_in(home, changes, connection, **cluster.variables)
    run(python, "-m", "airflow", "db", "migrate", **options)
    log = run(python, PROGRAMS / "run_days.py", DAYS[0], timeout=1200, **options)
    (states,) = json.loads((home / "states.json").read_text())
    assert states["run"] == "success", log.stdout[-6000:]
    cluster.hdfs("-get", f"/{mode}/ldaspark", tmp_path)
    assert_is_the_weighted_fit(tmp_path / "ldaspark", DAYS[0], [0])


@pytest.mark.parametrize("mode", ["client", "cluster"])
def test_the_other_jobs(cluster, tmp_path, mode):
    if mode == "client":  # a later test tunes in cluster mode
        tuned = cluster.submit(mode, "tune", f"{TUNE} --model /tuned")
        np.testing.assert_allclose(tuned["eigenvalues"], EXPECTED.eigenvalues)
        assert tuned["reader_reason"].endswith("through Hadoop")
    cluster.submit(mode, "report", f"--input /rows --model /model --output /{mode}-out/report.html")
    cluster.submit(mode, "export", f"--model /model --format mllib --output /{mode}-out/stages")
    cluster.hdfs("-get", f"/{mode}-out", tmp_path / "out")
    assert "</html>" in (tmp_path / "out" / "report.html").read_text()
    assert (tmp_path / "out" / "stages" / "metadata").is_dir()


def test_a_failed_gate_reaches_the_result_file(cluster):
    gate = "--model /model --input /rows --max-error 0.1%"
    once = ["--conf", "spark.yarn.maxAppAttempts=1"]
    result = cluster.submit("cluster", "evaluate", gate, *once, code=1)
    assert (result["exit_code"], result["passed"]) == (3, False)


def test_a_second_attempt_finishes_the_work(cluster):
    result = cluster.submit("cluster", PROGRAMS / "dying_driver.py", f"{TUNE} --model /retried")
    np.testing.assert_allclose(result["eigenvalues"], EXPECTED.eigenvalues)
    assert "_000002 State change" in cluster.logs("resourcemanager")


WIDE, WIDE_LABELS = blobs(10_000, 100)
TWO_EXECUTORS = ["--num-executors", "2"]


def check_repeated_fit(cluster, result, times):
    assert result["rows"] == times * len(WIDE)
    eigenvalues = fit(LinearMethod(), WIDE, WIDE_LABELS).eigenvalues
    np.testing.assert_allclose(result["eigenvalues"], eigenvalues, rtol=1e-9)
    assert "memory limit" not in cluster.logs("nodemanager")


def test_a_gigabyte_of_parquet_in_one_row_group_fits_in_the_default_memory(cluster, tmp_path):
    table = pa.concat_tables([pa.table(pandas_frame(WIDE, WIDE_LABELS))] * 130)
    file = tmp_path / "large.parquet"
    pq.write_table(table, file, len(table), use_dictionary=False, compression="none")
    assert file.stat().st_size > 10**9
    cluster.hdfs("-moveFromLocal", file, "/")
    flags = "--input /large.parquet --exclude id --model /of-parquet"
    check_repeated_fit(cluster, cluster.submit("cluster", "fit", flags, *TWO_EXECUTORS), 130)
    cluster.hdfs("-rm", "/large.parquet")


def test_a_gigabyte_of_csv_does_too_and_a_dead_node_changes_nothing(cluster, tmp_path):
    """It comes last, as the cluster stays short of that node."""
    header, body = pandas_frame(WIDE, WIDE_LABELS).to_csv(index=False).split("\n", 1)
    times = 10**9 // len(body) + 1
    with (tmp_path / "large.csv").open("w") as file:
        file.writelines([f"{header}\n", *[body] * times])
    cluster.hdfs("-moveFromLocal", tmp_path / "large.csv", "/")
    flags = "--input /large.csv --exclude id --model /of-csv"
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(cluster.submit, "client", "fit", flags, *TWO_EXECUTORS)
        while not kill_a_busy_node(cluster.folder / "cluster"):
            assert not job.done(), job.result()
            time.sleep(0.5)
        check_repeated_fit(cluster, job.result(), times)


def kill_a_busy_node(folder):
    """A NodeManager with its containers and a DataNode, once a Python worker there is reading."""
    for number in (1, 2):
        manager, datanode = (
            psutil.Process(int((folder / f"{daemon}{number}" / "pid").read_text()))
            for daemon in ("nodemanager", "datanode")
        )
        with suppress(psutil.NoSuchProcess):
            inside = manager.children(recursive=True)
            if any("python" in each.name() and each.cpu_times().user > 1.5 for each in inside):
                for process in (manager, datanode, *inside):
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                return True
    return False
