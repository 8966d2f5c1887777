"""In-process and on Spark, the jobs give the same facts and write the same files."""

import os
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

from ldaspark.cli import jvm
from ldaspark.cli.spark_need import machine_settings
from ldaspark.ml.methods import ESTIMATORS
from tests.frames import frame, pandas_frame
from tests.helpers import blobs, iris

X, y = blobs(150, gap=1.0)
TABLE = pandas_frame(X, np.array(["=a", "b,c", 'd"'])[y])
ENGINES = {"in-process": [], "spark": ["--master", "local[2]"]}


def assert_alike(first, second):
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = list(first.values()), list(second.values())
    if isinstance(first, list):
        for pair in zip(first, second, strict=True):
            assert_alike(*pair)
    else:
        assert first == (pytest.approx(second, rel=1e-8) if isinstance(second, float) else second)


@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.slow
def test_both_engines_give_the_same_facts(run_here, spark, method):
    TABLE.drop(columns="id").to_csv("rows.csv", index=False)
    lines = [f"fit --method {method} --model m --overwrite", "evaluate --model m"]
    lines += ["tune --model t --overwrite", "stats --output s --overwrite"] * (method == "lda")
    lines += ["report --model m --output r.html --overwrite"] * (method == "qda")
    for line in lines:
        outcomes = [
            run_here(line, "--input", "rows.csv", "--json", *flags) for flags in ENGINES.values()
        ]
        found = [outcome.json for outcome in outcomes]
        assert [facts.pop("engine") for facts in found] == list(ENGINES)
        assert [outcome.err.count("Running ") for outcome in outcomes] == [1, 1]
        assert_alike(*found)


@pytest.mark.parametrize("output", ["out", "out.csv", "out.jsonl"])
@pytest.mark.parametrize("single", [[], pytest.param(["--single-file"], marks=pytest.mark.slow)])
@pytest.mark.slow
def test_both_engines_write_the_same_files(run_here, spark, tmp_path, output, single):
    frame(spark, X, TABLE.label, "sparse").coalesce(1).write.parquet(str(tmp_path / "vectors"))
    table = pq.read_table("vectors")
    odd = {
        "day": date(2024, 2, 29),
        "at": datetime(2024, 1, 1, 12, tzinfo=UTC),
        "amount": Decimal("1.50"),
        "bytes": b"\x00a",
        "nested": {"a": [1.0, None, np.inf], "b": 'x"\n\\'},
    }
    for name, value in odd.items():
        table = table.append_column(name, pa.array([value, None] * 75))
    pq.write_table(table.replace_schema_metadata(), "rows.parquet")
    assert run_here("fit --input vectors --model m").code == 0
    for name, flags in ENGINES.items():
        outcome = run_here(
            f"transform --input rows.parquet --model m --output {name}-{output}", *single, *flags
        )
        assert outcome.code == 0, outcome.err

    def parts(name):
        return [Path(name)] if single else sorted(Path(name).glob("part-*"))

    here, there = (parts(f"{name}-{output}") for name in ENGINES)
    assert [part.suffixes[-1:] for part in here] == [part.suffixes[-1:] for part in there]
    if output == "out":
        frames = (spark.read.parquet(str(part.absolute())) for part in (*here, *there))
        assert_df_equality(*frames)
        return
    assert here[0].read_bytes() == there[0].read_bytes()
    found = (
        pd.read_csv(here[0])
        if "csv" in output
        else pd.read_json(here[0], lines=True, dtype=False, convert_dates=False)
    )
    assert (found.day[0], found["at"][0], found.amount[0]) == (
        "2024-02-29",
        "2024-01-01T12:00:00.000000Z",
        1.5,
    )
    if "json" in output:
        assert found.nested[0] == {"a": [1.0, None, "Infinity"], "b": 'x"\n\\'} and pd.isna(
            found.nested[1]
        )
        np.testing.assert_allclose(np.stack(found.features), X)


def test_settings_on_the_machine_ask_for_spark(tmp_path, monkeypatch):
    for name in ("SPARK_CONF_DIR", "HADOOP_CONF_DIR", "YARN_CONF_DIR", "HADOOP_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    assert machine_settings() is None
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "spark-defaults.conf").touch()
    assert "spark-defaults.conf exists" in machine_settings()
    monkeypatch.setenv("HADOOP_CONF_DIR", "/etc/hadoop")
    assert machine_settings() == "HADOOP_CONF_DIR is set"


@pytest.mark.slow
def test_without_java_a_job_reads_a_pipe_and_is_quiet_when_its_own_is_closed(tmp_path):
    command = [
        sys.executable,
        "-m",
        "ldaspark",
        "fit",
        "--input",
        "-",
        "--exclude",
        "id",
        "--model=~/m",
        "--json",
    ]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    job = subprocess.Popen(command, env={"PATH": "", "HOME": str(tmp_path)}, text=True, **pipes)
    job.stdout.close()
    job.stdin.write(TABLE.to_csv(index=False))
    job.stdin.close()
    said = job.stderr.read()
    assert job.wait() == 0 and said.startswith("Running in-process") and "Error" not in said, said
    assert (tmp_path / "m").is_dir()


@pytest.mark.parametrize(
    ("has_settings", "master", "address"),
    [
        (False, None, "127.0.0.1"),
        (True, None, None),
        (True, "local", "127.0.0.1"),
        (False, "yarn", None),
    ],
)
def test_the_driver_binds_to_loopback_only_if_the_master_is_known_to_be_local(
    monkeypatch, has_settings, master, address
):
    monkeypatch.setattr(os, "environ", variables := {"JAVA_HOME": "somewhere"})
    monkeypatch.setattr(jvm, "machine_settings", lambda: has_settings)
    monkeypatch.setattr(jvm.SparkContext, "_ensure_initialized", lambda conf: 1 / 0)
    settings = {"spark.master": master} if master else {}
    with pytest.raises(OSError, match="did not start"), jvm.launched_jvm(settings, verbose=True):
        pass
    assert variables.get("SPARK_LOCAL_IP") == address


def test_a_file_that_vanishes_is_worth_a_retry(run, monkeypatch):
    TABLE.to_parquet("rows.parquet")
    monkeypatch.setattr(
        "ldaspark.cli.columns.check_columns", lambda *_: Path("rows.parquet").unlink()
    )
    assert run("fit --input rows.parquet --model m").code == 1


@pytest.mark.slow
def test_a_job_leaves_the_callers_session_as_it_was(spark, run_here):
    table = pandas_frame(*iris())
    table.assign(ID=table.id).to_parquet("rows.parquet")
    assert run_here("fit --input rows.parquet --model m --features x0,x1").code == 0
    assert (
        run_here("transform --input rows.parquet --model m --output out --reader spark").code == 0
    )
    assert spark.conf.get("spark.sql.caseSensitive") == "false"
