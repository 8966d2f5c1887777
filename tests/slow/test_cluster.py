"""A standalone cluster on loopback, whose executors' Python has only what is shipped to it."""

import json
import shutil
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from ldaspark.core.methods.linear import LinearMethod
from tests.frames import pandas_frame, write_parquet
from tests.helpers import ROOT, blobs, fit, predictions
from tests.slow.processes import BIN, PROGRAMS, environment, facts, free_port, run, serving, submit

pytestmark = pytest.mark.slow

X, y = blobs(4000, gap=0.7)
EXPECTED = fit(LinearMethod(), X, y)
FIT = ["--input", "rows", "--exclude", "id", "--model", "model"]


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    """The output of scripts/package, and under bare/ a Python with the libraries alone."""
    folder = tmp_path_factory.mktemp("dist")
    run(ROOT / "scripts" / "package", folder, cwd=folder)
    (folder / "bare").mkdir()
    run("tar", "-xf", "environment.tar.gz", "-C", "bare", cwd=folder)
    shutil.rmtree(next(folder.glob("bare/lib/python*/site-packages/ldaspark")))
    return folder


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    """Each worker has an address of its own, since Spark speculates only on another host."""
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    url, settings = f"spark://127.0.0.1:{port}", folder / "spark.conf"
    settings.write_text("spark.master.rest.enabled false\n")
    worker = ["worker.Worker", "--cores", "1", "--memory", "1g", url]
    roles = {
        "127.0.0.1": ["master.Master", "--port", str(port)],
        "127.0.0.2": worker,
        "127.0.0.3": worker,
    }
    with ExitStack() as running:
        for host, (role, *flags) in roles.items():
            command = [BIN / "spark-class", f"org.apache.spark.deploy.{role}", "--host", host]
            command += ["--webui-port", "0", "--properties-file", settings, *flags]
            env = environment(
                SPARK_LOCAL_IP=host,
                SPARK_WORKER_DIR=folder / host,
                SPARK_DAEMON_JAVA_OPTS="-XX:TieredStopAtLevel=1",
            )
            running.enter_context(serving(command, port, env))
        yield url


@pytest.fixture
def work(tmp_path):
    for number, part in pandas_frame(X, y).groupby(np.arange(4000) % 4):
        write_parquet(tmp_path / "rows" / f"{number}.parquet", part)
    return tmp_path


def cluster(master, python, *flags, **settings):
    settings = {
        "spark.pyspark.python": python,
        "spark.pyspark.driver.python": sys.executable,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.cores.max": "2",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        **settings,
    }
    spark = ["--master", master, *flags]
    spark += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    return spark


def test_a_missing_package_is_explained_and_the_zip_mends_it(work, shipped, master):
    python = shipped / "bare" / "bin" / "python"
    refused = submit("fit", FIT, work, code=2, spark=cluster(master, python))
    assert "cannot import 'ldaspark'" in refused.stderr and "--py-files" in refused.stderr

    with_zip = cluster(master, python, "--py-files", shipped / "ldaspark.zip")
    np.testing.assert_allclose(
        facts(submit("fit", FIT, work, spark=with_zip))["eigenvalues"], EXPECTED.eigenvalues, 1e-10
    )
    submit(
        "transform",
        ["--input", "rows", "--model", "model", "--output", "out", "--reader", "spark"],
        work,
        spark=with_zip,
    )
    assert (
        pd.read_parquet(work / "out").sort_values("id").prediction == predictions(EXPECTED, X)
    ).all()


def test_the_packed_environment_is_all_that_executors_need(work, shipped, master):
    archive = f"{shipped / 'environment.tar.gz'}#environment"
    found = facts(
        submit(
            "fit",
            FIT,
            work,
            spark=cluster(master, "./environment/bin/python", "--archives", archive),
        )
    )
    np.testing.assert_allclose(found["eigenvalues"], EXPECTED.eigenvalues, 1e-10)


def test_failing_tasks_lost_executors_and_speculation_count_no_row_twice(work, master):
    speculation = {
        "spark.speculation": "true",
        "spark.speculation.quantile": "0.5",
        "spark.speculation.efficiency.enabled": "false",
        "spark.speculation.minTaskRuntime": "3s",
        "spark.locality.wait": "0",
    }
    spark = cluster(master, sys.executable, **speculation)
    run(
        BIN / "spark-submit",
        *spark,
        PROGRAMS / "faulty_executors.py",
        "rows",
        cwd=work,
    )
    for fault, found in json.loads((work / "results.json").read_text()).items():
        assert found["rows"] == 4000
        np.testing.assert_allclose(found["scalings"], EXPECTED.scalings, rtol=0, atol=1e-10)
        assert fault == "none" or (work / f"{fault}.attempts").read_text().count("attempt") > 1, (
            fault
        )


def test_wide_partial_results_merge_on_the_executors(tmp_path):
    found = run(sys.executable, PROGRAMS / "wide_partitions.py", cwd=tmp_path)
    assert found.stdout.splitlines() == ["[80.0, 80.0] (3000, 3000)"] * 2
