"""The jobs on S3, against moto on loopback: without Spark, and by Hadoop's real connector."""

import gc
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from deltalake import write_deltalake
from pyarrow import fs

import ldaspark
from ldaspark.cli.main import main
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.files import places
from tests.frames import pandas_frame
from tests.helpers import ROOT, blobs, errors, fit, predictions
from tests.slow.processes import (
    BIN,
    PROGRAMS,
    environment,
    free_port,
    jars,
    other_python,
    run,
    serving,
)

pytestmark = pytest.mark.slow

X, y = blobs(gap=0.7)
TABLE, EXPECTED = pandas_frame(X, y), fit(LinearMethod(), X, y)
SECRET = "not-a-real-secret"
DUMMY = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}


class Unavailable(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(503)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


def client(endpoint):
    keys = {"access_key": "dummy", "secret_key": SECRET, "region": "us-east-1"}
    return fs.S3FileSystem(endpoint_override=endpoint, allow_bucket_creation=True, **keys)


@pytest.fixture(scope="module")
def endpoints():
    """The first has all rows in both buckets, the second 90 in `moved`; the third only fails."""
    ports, failing = [free_port(), free_port()], ThreadingHTTPServer(("127.0.0.1", 0), Unavailable)
    threading.Thread(target=failing.serve_forever, daemon=True).start()
    first, second = ([BIN / "moto_server", "-H", "127.0.0.1", "-p", str(port)] for port in ports)
    with serving(first, ports[0]), serving(second, ports[1]):
        urls = [f"http://127.0.0.1:{port}" for port in (*ports, failing.server_port)]
        for url, bucket, rows in (
            (urls[0], "main", TABLE),
            (urls[0], "moved", TABLE),
            (urls[1], "moved", TABLE[:90]),
        ):
            client(url).create_dir(bucket)
            rows.to_parquet(f"{bucket}/rows/0.parquet", filesystem=client(url))
        yield urls
    failing.shutdown()


def lines_for(out):
    rows = "--input s3a://main/rows"
    return [
        f"stats {rows} --exclude id --output {out}/day",
        f"fit {rows} --exclude id --method qda --model {out}/model",
        f"fit --stats {out}/day --model {out}/model --overwrite",
        f"evaluate {rows} --model {out}/model",
        *[f"transform {rows} --model {out}/model --output {out}/scores --overwrite"] * 2,
        f"transform {rows} --model {out}/model --output {out}/one.csv --single-file",
    ]


def check_results(facts, s3, folder):
    np.testing.assert_allclose(facts[2]["eigenvalues"], EXPECTED.eigenvalues)
    assert facts[3]["errors"] == errors(EXPECTED, X, y)
    scores = pd.read_parquet(f"{folder}/scores", filesystem=s3).sort_values("id")
    assert scores.prediction.tolist() == predictions(EXPECTED, X).tolist()
    assert len(pd.read_csv(s3.open_input_file(f"{folder}/one.csv"))) == 300
    paths = [
        info.path
        for info in s3.get_file_info(fs.FileSelector(folder, recursive=True))
        if info.is_file
    ]
    assert f"{folder}/scores/_SUCCESS" in paths and not [
        path for path in paths if "staging" in path
    ]
    assert sum("/model/" in path for path in paths) == 2
    assert not any(SECRET.encode() in s3.open_input_file(path).read() for path in paths)


def test_without_spark(endpoints, monkeypatch, capsys):
    monkeypatch.setattr("ldaspark.cli.spark_need._asked_by", lambda _: None)
    monkeypatch.setattr("ldaspark.cli.spark_need._spark_at_hand", lambda: None)
    monkeypatch.setattr("ldaspark.ml.session_folders._running_session", lambda: None)
    for name, value in {**DUMMY, "AWS_ENDPOINT_URL": endpoints[0]}.items():
        monkeypatch.setenv(name, value)

    def job(line, code=0):
        assert main([*line.split(), "--json"]) == code, capsys.readouterr().err
        out, err = capsys.readouterr()
        assert SECRET not in out + err
        return json.loads(out) if out else err

    facts = [job(line) for line in lines_for("s3://main/here")]
    assert {each["engine"] for each in facts} == {"in-process"}
    check_results(facts, client(endpoints[0]), "main/here")
    np.testing.assert_allclose(
        ldaspark.load("s3://main/here/model").transform(X), EXPECTED.project(X)
    )
    assert "lies inside" in job("fit --input s3://main/rows --model s3a://main/rows/m", 2)

    for rows in (TABLE, TABLE[:150]):
        write_deltalake(
            "s3://main/lake", rows, mode="overwrite", storage_options={"allow_http": "true"}
        )
    assert job("evaluate --input s3a://main/lake --model s3://main/here/model")["rows"] == 150
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoints[2])
    assert "corrupt" not in job("fit --input s3://main/rows --model unused", 1)


def test_ready_needs_no_connector_where_the_other_jobs_need_none(endpoints, tmp_path):
    submit = [BIN / "spark-submit", "--master", "local"]
    submit += ["--conf", f"spark.hadoop.fs.s3a.endpoint={endpoints[0]}", ROOT / "jobs" / "ready.py"]
    variables = environment(**DUMMY, AWS_ENDPOINT_URL=endpoints[0])
    done = run(*submit, "--path", "s3a://main/rows", cwd=tmp_path, env=variables)
    assert "All are complete" in done.stdout


def test_a_file_too_large_to_copy_is_uploaded_again_or_not_at_all(endpoints, monkeypatch):
    class NeverCopying(fs.S3FileSystem):
        move = None

    monkeypatch.setattr(places, "_MOST_COPIED_BYTES", 4)
    system = NeverCopying(
        endpoint_override=endpoints[0], access_key="dummy", secret_key=SECRET, region="us-east-1"
    )
    first, second, third = (places.Place(system, f"main/large/{name}", "s3") for name in "abc")
    first.write(b"whole")
    first.move_to(second)
    assert (first.exists(), second.read()) == (False, b"whole")

    def broken(*_):
        yield b"wh"
        raise OSError("cut short")

    monkeypatch.setattr(places, "read_pieces", broken)
    first.write(b"earlier")
    for destination in (first, third):
        with pytest.raises(OSError, match="cut short"):
            second.move_to(destination)
    gc.collect()
    monkeypatch.undo()
    assert (second.exists(), third.exists(), first.read()) == (True, False, b"earlier")


def test_by_hadoops_connector(endpoints, tmp_path):
    settings = {
        "endpoint": endpoints[0],
        "bucket.moved.endpoint": endpoints[1],
        "bucket.down.endpoint": endpoints[2],
        "access.key": "dummy",
        "secret.key": SECRET,
        "path.style.access": "true",
        "attempts.maximum": "1",
        "retry.limit": "1",
        "retry.throttle.limit": "1",
    }
    conf = {f"spark.hadoop.fs.s3a.{key}": value for key, value in settings.items()}
    conf["spark.driver.extraClassPath"] = ":".join(jars("s3"))
    moved = "evaluate --input s3a://moved/rows --model s3a://main/there/model"
    steps = [
        *lines_for("s3a://main/there"),
        moved,
        {"fs.s3a.bucket.moved.user.agent.prefix": "only Hadoop knows this"},
        moved,
        "fit --input s3a://down/rows --model unused",
        "fit --input s3a://down/rows --model unused --reader spark",
        "fit --input s3://main/rows --model s3a://main/rows/m",
    ]
    (tmp_path / "steps.json").write_text(json.dumps([conf, steps]))
    python = other_python("lowest")
    done = run(
        python,
        PROGRAMS / "run_jobs.py",
        cwd=tmp_path,
        env=environment(False, PYSPARK_PYTHON=python, **DUMMY),
    )
    codes, facts = zip(*json.loads((tmp_path / "results.json").read_text()), strict=True)
    assert codes == (*[0] * 9, 1, 1, 2), done.stderr[-4000:]
    check_results(facts, client(endpoints[0]), "main/there")
    assert [each["rows"] for each in facts[7:9]] == [90, 90]
    assert facts[8]["reader_reason"].endswith("through Hadoop")
    assert SECRET not in done.stdout + done.stderr
