"""Where a log says which files count, the jobs read the live rows or refuse."""

import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import ldaspark
from ldaspark import InputError
from ldaspark.tables.formats import delta
from tests.cli.conftest import refusal
from tests.frames import columns, pandas_frame, write_parquet
from tests.helpers import blobs

X, y = blobs(150)
TABLE = pandas_frame(X, np.array(["a b", "c/d", "ü%20"])[y])
FIT = "fit --model m --overwrite --exclude id --json --input"


def assert_means(rows):
    model = ldaspark.LinearDiscriminantAnalysisModel.load(Path("m").absolute())
    np.testing.assert_allclose(model.means, rows.groupby("label")[model.featureNames].mean())
    assert model.origin["rows"] == len(rows)
    return model.origin


@pytest.fixture
def lake(tmp_path):
    """A Delta table with a history, and its rows at each version."""
    path = str(tmp_path / "lake" / "region=eu")
    write_deltalake(path, TABLE.assign(x0=0.0), partition_by=["label"])
    write_deltalake(path, TABLE, mode="overwrite")
    DeltaTable(path).delete("id < 30")
    DeltaTable(path).create_checkpoint()
    DeltaTable(path).update({"x1": "x1 + 100"}, predicate="id >= 140")
    updated = TABLE[30:].assign(x1=TABLE.x1 + 100 * (TABLE.id >= 140))
    write_deltalake(path, TABLE[:9].assign(late=1.5), mode="append", schema_mode="merge")
    return {1: TABLE, 2: TABLE[30:], 3: updated, 4: pd.concat([updated, TABLE[:9]])}


def test_a_delta_table_gives_its_live_rows_at_any_version(run, lake):
    for version in (1, 2, 3):
        assert (
            run(FIT, "lake/region=eu", "--table-version", version, "--format", "parquet").code == 0
        )
        assert assert_means(lake[version])["table_version"] == version
    assert run(FIT, "lake/region=eu", "--exclude", "id,late").code == 0
    assert assert_means(lake[4])["table_version"] == 4
    assert run("transform --model m --input lake/region=eu --output out").code == 0
    assert pd.read_parquet("out").late.count() == 9
    assert "version 9" in refusal(run(FIT, "lake/region=eu", "--table-version", 9))


def test_the_direct_scan_takes_a_delta_table(spark, lake, tmp_path):
    scan = ldaspark.scan_parquet(spark, tmp_path / "lake/region=eu", version=2)
    model = ldaspark.LinearDiscriminantAnalysis(featuresCols=columns(X)).fit(scan)
    assert (model.origin["table_version"], model.transform(scan).count()) == (2, 120)
    with pytest.raises(InputError, match="is a Delta table"):
        ldaspark.scan_parquet(spark, tmp_path / "lake")


@pytest.mark.parametrize(
    "path", ["lake", "lake/*/*", "lake/region=eu/*/*.parquet", "lake/region=eu/label=a%20b"]
)
def test_a_delta_log_above_or_below_the_input_is_refused(run, lake, path):
    for flags in ([], ["--format", "parquet"]):
        assert "region=eu is a Delta table" in refusal(run(FIT, path, *flags))


def test_without_the_extra_a_delta_table_is_refused_with_both_remedies(run, lake, monkeypatch):
    monkeypatch.setattr(delta, "find_spec", lambda _: None)
    message = refusal(run(FIT, "lake/region=eu"))
    assert "extra 'delta'" in message and "delta connector" in message


@pytest.mark.slow
@pytest.mark.parametrize("hashed", ["false", "true"])
def test_an_iceberg_table_is_never_read_as_loose_files(run_here, tmp_path, hashed):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("c", uri=f"sqlite:///{tmp_path}/c.db", warehouse=tmp_path.as_uri())
    catalog.create_namespace("db")
    rows = pa.Table.from_pandas(TABLE)
    table = catalog.create_table(
        "db.t", rows.schema, properties={"write.object-storage.enabled": hashed}
    )
    table.append(rows)
    table.overwrite(rows)
    (file, *_) = Path("db/t/data").rglob("*.parquet")
    for path in ("db/t", "db", "db/t/data", "db/t/data" + "/*" * (len(file.parts) - 3), file):
        assert "is an Iceberg table" in refusal(run_here(FIT, path, "--format", "parquet"))


def test_only_icebergs_own_names_make_an_iceberg_table(run_here):
    write_parquet(Path("study/raw/train.parquet"), TABLE)
    Path("study/metadata").mkdir()
    Path("study/metadata/sample_metadata.json").write_text("{}")
    assert run_here(FIT, "study/raw").code == 0
    for name in ("v3.metadata.json", f"00001-{uuid.uuid4()}.gz.metadata.json"):
        Path("study/metadata", name).write_text("{}")
        assert "is an Iceberg table" in refusal(run_here(FIT, "study/raw"))
        Path("study/metadata", name).unlink()


def test_a_link_into_a_delta_table_is_refused(run_here, lake):
    partition = Path("lake/region=eu/label=a%20b").absolute()
    Path("folder").symlink_to(partition)
    Path("files").mkdir()
    Path("files/0.parquet").symlink_to(next(partition.iterdir()))
    for path in ("folder", "files"):
        assert "region=eu is a Delta table" in refusal(run_here(FIT, path))


def test_a_hudi_table_with_plain_folders_is_refused(run):
    write_parquet(Path("trips/2024/01/0.parquet"), TABLE)
    Path("trips/.hoodie").mkdir()
    for path in ("trips", "trips/2024/01", "trips/*/*/*.parquet"):
        assert "is a Hudi table" in refusal(run(FIT, path))


@pytest.mark.parametrize("kind", ["json", pytest.param("parquet", marks=pytest.mark.slow)])
def test_a_streaming_sink_gives_the_files_that_it_committed(run_here, spark, tmp_path, kind):
    write_parquet(tmp_path / "source" / "0.parquet", TABLE.assign(label=y))
    stream = spark.readStream.schema(spark.read.parquet(str(tmp_path / "source")).schema).parquet(
        str(tmp_path / "source")
    )
    writer = stream.writeStream.format(kind).partitionBy("label").trigger(availableNow=True)
    writer.start(
        str(tmp_path / "sink"), checkpointLocation=str(tmp_path / "state")
    ).awaitTermination()
    (part,) = Path("sink/label=0").glob("part-*")
    part.with_name(f"part-of-a-failed-task.{kind}").write_bytes(part.read_bytes())
    assert run_here(FIT, "sink").code == 0
    assert_means(TABLE.assign(label=y))
    assert "streaming sink" in refusal(run_here(FIT, "sink/label=0"))


def test_an_output_inside_a_catalog_table_that_names_no_files_is_refused(
    run_here, spark, tmp_path, monkeypatch
):
    spark.createDataFrame(TABLE).write.saveAsTable(
        "located", path=str(tmp_path / "table"), mode="overwrite"
    )
    monkeypatch.setattr(type(spark.table("located")), "inputFiles", lambda _: [])
    assert "lies inside the input" in refusal(
        run_here("fit --table located --exclude id --model table/m")
    )
