"""Paths and settings, with no server."""

from types import SimpleNamespace

import pytest
from pyarrow import fs

from ldaspark import InputError
from ldaspark.files.locating import locate_by_pyarrow, locate_for_scan
from ldaspark.files.places import Place, check_apart
from ldaspark.files.s3 import s3_options
from ldaspark.files.systems import resolve_uri

KEYS = {"fs.s3a.access.key": "a", "fs.s3a.secret.key": "hush", "fs.s3a.endpoint": "127.0.0.1:1"}


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_REGION", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("uri", "default", "expected"),
    [
        ("hdfs:///data/train", "hdfs://name:8020", ("hdfs", "name:8020", "/data/train")),
        ("hdfs:/data/train", "file:///", ("hdfs", "", "/data/train")),
        ("/data/train", "dbfs:///", ("dbfs", "", "/data/train")),
        ("/data", "s3a://bucket", ("s3a", "bucket", "/data")),
        ("file:/data", "hdfs://name", ("file", "", "/data")),
        ("hdfs://other:1/a@b", "hdfs://name", ("hdfs", "other:1", "/a@b")),
    ],
)
def test_a_path_without_a_host_has_the_default_one(uri, default, expected):
    assert resolve_uri(uri, {"fs.defaultFS": default}) == expected


def test_a_buckets_own_settings_win():
    settings = {
        **KEYS,
        "fs.s3a.bucket.mine.endpoint": "http://127.0.0.1:2",
        "fs.s3a.bucket.other.proxy.host": "x",
        "fs.s3a.committer.name": "magic",
    }
    assert s3_options("mine", settings)["endpoint_override"] == "http://127.0.0.1:2"
    assert s3_options("third", settings)["endpoint_override"] == "https://127.0.0.1:1"


@pytest.mark.parametrize(
    "key",
    [
        "assumed.role.arn",
        "proxy.password",
        "bucket.mine.encryption.key",
        "aws.credentials.provider",
        "impl",
        "made.up",
    ],
)
def test_any_other_setting_ends_the_direct_scan_and_its_value_is_not_shown(key):
    with pytest.raises(InputError, match=f"direct scan cannot be used.*fs.s3a.{key}") as refusal:
        s3_options("mine", {**KEYS, f"fs.s3a.{key}": "hush"})
    assert "hush" not in str(refusal.value)


def test_without_a_session_the_endpoint_and_region_are_awss_own(monkeypatch):
    monkeypatch.setattr(fs, "resolve_s3_region", lambda bucket: f"region of {bucket}")
    assert s3_options("b", None) == {"region": "region of b"}
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:3")
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    assert s3_options("b", None) == {
        "endpoint_override": "http://127.0.0.1:3",
        "region": "eu-west-1",
    }


def test_the_endpoint_that_spark_35_sets_leaves_a_bucket_its_own_region(monkeypatch):
    monkeypatch.setattr(fs, "resolve_s3_region", lambda bucket: f"region of {bucket}")
    for endpoint in ("s3.amazonaws.com", "https://s3.amazonaws.com/", "http://S3.amazonaws.com"):
        assert s3_options("far", {"fs.s3a.endpoint": endpoint}) == {"region": "region of far"}


@pytest.mark.parametrize("uri", ["s3a://b/rows", "gs://b/rows", "hdfs://127.0.0.1:1/rows"])
def test_with_a_session_hadoop_reads_unless_the_settings_name_the_keys(uri):
    settings = {"fs.s3a.endpoint": "127.0.0.1:1", "dfs.replication": "2"}
    assert locate_for_scan(uri, settings, by_hadoop=str.upper) == uri.upper()
    assert locate_for_scan("s3a://b/rows", KEYS, by_hadoop=str.upper).path == "b/rows"


@pytest.mark.parametrize(
    ("uri", "root"), [("abfss://data@account.example/m", "data/"), ("hdfs://other:8020/m", "/")]
)
def test_a_place_keeps_its_host(uri, root, monkeypatch):
    opener = SimpleNamespace(from_uri=lambda _: (fs._MockFileSystem(), root))
    monkeypatch.setattr(fs, "FileSystem", opener)
    assert (locate_by_pyarrow(uri) / "part").uri == f"{uri}/part"


@pytest.mark.parametrize("root", ["/", "hdfs://name:8020/", "viewfs:/"])
def test_the_root_is_a_folder_with_a_path(root):
    parent = Place(fs._MockFileSystem(), f"{root}result.json").parent
    assert (parent.path, (parent / "other").path) == (root, f"{root}other")


def test_credentials_in_a_path_are_refused_unseen():
    with pytest.raises(InputError, match="holds credentials") as refusal:
        locate_by_pyarrow("s3a://key:hu/sh@bucket/rows")
    assert "hu/sh" not in str(refusal.value)


def test_s3_has_one_name_for_the_guard_on_outputs():
    system = fs._MockFileSystem()
    with pytest.raises(InputError, match="lies inside the input s3://bucket/rows"):
        check_apart(Place(system, "s3a://bucket/rows/out"), [Place(system, "bucket/rows", "s3")])
