"""Nothing may assume a local path."""

import json

import numpy as np
import pandas as pd
import pytest
from pyarrow import fs

import ldaspark
from ldaspark.cli.main import main
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import collect, columns, pandas_frame, write_parquet
from tests.helpers import blobs, errors, fit
from tests.slow.processes import BIN, free_port, serving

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

    assert (
        "by Spark's reader, as pyarrow cannot open viewfs"
        in run("fit --input @rows --model @model")[1]
    )
    run("fit --input @rows --model @model --reader direct", code=2)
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
