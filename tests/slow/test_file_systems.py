"""Nothing may assume a local path."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pyarrow import fs

import ldaspark
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import scan_parquet
from ldaspark.cli.main import main
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.engine.spark import helper
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.files import file_server
from ldaspark.files.places import Place
from scripts import helper_jar
from tests.frames import collect, columns, pandas_frame, setting, write_parquet
from tests.helpers import blobs, errors, fit
from tests.slow.processes import BIN, free_port, jars, serving

pytestmark = pytest.mark.slow

X, y = blobs(gap=0.7)
TABLE, EXPECTED = pandas_frame(X, y), fit(LinearMethod(), X, y)


def test_inputs_models_and_outputs_on_a_scheme_that_only_hadoop_knows(spark, tmp_path, capsys):
    spark.conf.set("fs.viewfs.mounttable.test.link./data", tmp_path.as_uri())
    write_parquet(tmp_path / "rows" / "0.parquet", TABLE)
    TABLE.to_csv(tmp_path / "rows ä.csv.gz", index=False, sep=";", decimal=",")

    def run(line, code=0):
        words = [
            word.replace("@", "viewfs://test/data/").replace("_", " ") for word in line.split()
        ]
        assert main([*words, "--json", "--overwrite"]) == code, capsys.readouterr().err
        out, err = capsys.readouterr()
        return json.loads(out or "{}"), err

    assert run("fit --input @rows --model @model --reader direct")[0]["reader_reason"].endswith(
        "through Hadoop"
    )
    run("stats --input @rows_ä.csv.gz --exclude id --output @day")
    np.testing.assert_allclose(
        run("fit --stats @day --model @model")[0]["eigenvalues"], EXPECTED.eigenvalues
    )
    assert run("evaluate --input @rows_*.gz --model @model")[0]["errors"] == errors(EXPECTED, X, y)
    for output in ("@out", "@out", "@out.csv --single-file"):
        run(f"transform --input @rows --model @model --output {output}")
    run("transform --input @rows --model @model --output @rows/out", code=2)
    run("report --input @rows --model @model --output @report.html")
    assert len(pd.read_parquet(tmp_path / "out")) == len(pd.read_csv(tmp_path / "out.csv")) == 300
    assert ldaspark.load(tmp_path / "model").featureNames == columns(X)
    assert not list(tmp_path.glob(".*ldaspark*"))


@pytest.fixture
def mounted(spark, tmp_path):
    """The test's folder, by a setting that only the session has."""
    table = f"mount{uuid.uuid4().hex}"
    with setting(spark, f"fs.viewfs.mounttable.{table}.link./data", tmp_path.as_uri()):
        yield f"viewfs://{table}/data"


@pytest.mark.parametrize("way", ["whole", "filtered", "scan"])
def test_the_direct_scan_reads_through_hadoop(spark, tmp_path, mounted, way):
    wide, labels = blobs(20_000, 12, gap=0.7)  # over a MiB a file, which is then read in ranges
    table = pandas_frame(wide, labels)
    write_parquet(tmp_path / "a b" / "0.parquet", table[:15_000], row_group_size=4000)
    write_parquet(tmp_path / "a b" / "1.parquet", table[15_000:])
    rows = spark.read.parquet(f"{mounted}/a b")
    kept = table.id % 3 > 0 if way == "filtered" else table.id >= 0
    if way != "whole":
        rows = (
            rows.where("id % 3 > 0") if way == "filtered" else scan_parquet(spark, f"{mounted}/a b")
        )
    with setting(spark, "fs.viewfs.impl.disable.cache", "true"):  # as on another machine
        model = LDA(featuresCols=columns(wide)).fit(rows)
        projection = collect(model.transform(rows), "projection")
    assert model.origin["reader_reason"].endswith("through Hadoop"), model.origin
    expected = fit(LinearMethod(), wide[kept], labels[kept])
    np.testing.assert_allclose(projection, expected.project(wide[kept]), atol=1e-10)


@pytest.mark.classic
def test_a_refused_jar_leaves_parquet_to_spark(spark, tmp_path, mounted, monkeypatch):
    write_parquet(tmp_path / "rows" / "0.parquet", TABLE)
    monkeypatch.setitem(helper._has_helper, spark, False)
    model = LDA(featuresCols=columns(X)).fit(spark.read.parquet(f"{mounted}/rows"))
    assert "refuses the jar" in model.origin["reader_reason"]
    np.testing.assert_allclose(model.eigenvalues, EXPECTED.eigenvalues)


def test_a_wrong_ticket_gets_no_answer(spark, mounted):
    def status_by_wrong_ticket(locate):
        place = locate(mounted)
        assert place.exists()
        file_server.use_ticket(file_server._ticket ^ (1 << 20))
        try:
            return place.exists()
        except OSError:
            return "no answer"

    runner = runner_for(spark)
    system = file_server.served_system(runner.hadoop_settings)
    locate = partial(Place, system)
    task = runner._served_tasks(1).map(
        lambda tasks: (status_by_wrong_ticket(locate) for _ in tasks)
    )
    assert task.reduce(max, "a wrong ticket") == "no answer"


@pytest.mark.classic
def test_a_model_loads_while_it_is_replaced(spark, mounted):
    model = LDA(featuresCols=columns(X)).fit(TABLE)
    model.save(f"{mounted}/model")
    with ThreadPoolExecutor(1) as pool:
        writer = model.write().overwrite().session(spark)
        writes = pool.submit(lambda: [writer.save(f"{mounted}/model") for _ in range(25)])
        while not writes.done():
            assert type(model).load(f"{mounted}/model").classes == model.classes
        writes.result()


@pytest.mark.classic
def test_the_jar_is_what_its_source_compiles_to():
    jars("compiler")
    assert helper_jar.JAR.read_bytes() == helper_jar.compiled(), "run python -m scripts.helper_jar"


@pytest.fixture
def s3(spark):
    port = free_port()
    settings = {
        "endpoint": f"http://127.0.0.1:{port}",
        "access.key": "a",
        "secret.key": "b",
        "endpoint.region": "us-east-1",
    }
    with serving([BIN / "moto_server", "-H", "127.0.0.1", "-p", str(port)], port):
        for key, value in settings.items():
            spark.conf.set(f"fs.s3a.{key}", value)
        yield fs.S3FileSystem(
            access_key="a",
            secret_key="b",
            region="us-east-1",
            endpoint_override=settings["endpoint"],
            allow_bucket_creation=True,
        )


def test_the_direct_scan_reads_s3_with_hadoops_settings(spark, s3, tmp_path, capsys):
    s3.create_dir("bucket")
    for label, rows in TABLE.groupby("label"):
        rows.drop(columns="label").to_parquet(
            f"bucket/rows/label={label}/0.parquet", filesystem=s3, index=False
        )
    with (
        s3.open_output_stream("bucket/rows/_SUCCESS"),
        s3.open_output_stream("bucket/rows.csv") as text,
    ):
        text.write(TABLE.to_csv(index=False).encode())

    scan = ldaspark.scan_parquet(spark, "s3a://bucket/rows")
    model = ldaspark.LinearDiscriminantAnalysis(featuresCols=columns(X)).fit(scan)
    np.testing.assert_allclose(
        collect(model.transform(scan), "projection"), EXPECTED.project(X), atol=1e-10
    )
    model.save(str(tmp_path / "model"))
    assert (
        main(
            [
                "evaluate",
                "--json",
                "--input",
                "s3a://bucket/*.csv",
                "--model",
                str(tmp_path / "model"),
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["errors"] == errors(EXPECTED, X, y)
