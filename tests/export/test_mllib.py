import json
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors

from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.cli.main import main
from tests.export.cases import CASES, case
from tests.frames import collect, columns, frame, pandas_frame
from tests.helpers import blobs
from tests.slow.processes import run

pytestmark = pytest.mark.classic
OUTPUTS = ["projection", "rawPrediction", "probability", "prediction"]


def assert_same_scores(found, expected):
    for name in OUTPUTS[:3]:
        np.testing.assert_allclose(
            np.stack(found[name].map(Vectors.dense)), np.stack(expected[name]), 1e-12, 1e-9
        )
    assert found.prediction.tolist() == expected.prediction.tolist()


@pytest.mark.parametrize(
    "name",
    [c if c in ("far", "flexible") else pytest.param(c, marks=pytest.mark.slow) for c in CASES],
)
def test_stock_stages_give_the_same_outputs(spark, name):
    model, rows = case(name)
    scored = model.toMLlib().transform(spark.createDataFrame(rows))
    found = pd.DataFrame(scored.collect(), columns=scored.columns)
    assert spark.version < "4" or scored.columns == [*rows, *OUTPUTS]
    assert found[OUTPUTS][-4:].isna().all(axis=None)
    assert_same_scores(found[:-4], model.transform(rows)[:-4])


@pytest.mark.slow
def test_vectors_after_a_selection_and_invalid_ones(spark):
    X, y = blobs(60, classes=2)
    table = frame(spark, X, y, "sparse")
    model = LDA(selection="forward", maxFeatures=2).fit(table)
    for name in OUTPUTS:
        np.testing.assert_allclose(
            collect(model.toMLlib().transform(table), name),
            collect(model.transform(table), name),
            atol=1e-10,
        )
    X[0, 0] = np.nan
    with pytest.raises(Exception, match="A row has a null, NaN"):
        model.toMLlib().transform(frame(spark, X, y, "dense")).collect()
    assert (
        model.setHandleInvalid("skip").toMLlib().transform(frame(spark, X, y, "dense")).count()
        == 59
    )


@pytest.mark.slow
def test_the_jobs_pipeline_loads_where_ldaspark_cannot_be_imported(spark, tmp_path):
    model, rows = case("text")
    model.save(str(tmp_path / "model"))
    rows.to_parquet(tmp_path / "rows.parquet")
    export = [
        "export",
        "--model",
        str(tmp_path / "model"),
        "--format",
        "mllib",
        "--output",
        str(tmp_path / "stages"),
    ]
    assert [main(export), main(export), main([*export, "--overwrite"])] == [0, 2, 0]
    program = """
import json, sys
sys.modules["ldaspark"] = None
from pyspark.ml import PipelineModel
from pyspark.sql import SparkSession
spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", False).getOrCreate()
in_scala = spark._jvm.org.apache.spark.ml.PipelineModel.load("stages")
rows = spark.read.parquet("rows.parquet")
assert in_scala.transform(rows._jdf).where("prediction is not null").count() == 116
scored = PipelineModel.load("stages").transform(rows)
print(json.dumps([row.prediction for row in scored.collect()]))
"""
    found = json.loads(run(sys.executable, "-c", program, cwd=tmp_path).stdout.splitlines()[-1])
    assert found == model.transform(rows).prediction.tolist()


@pytest.mark.slow
def test_vectors_in_another_order_and_arrays_are_refused(spark):
    X, y = blobs(60, 5)
    table = frame(spark, X, y)
    names = columns(X)

    def assembled(order):
        assembler = VectorAssembler(inputCols=[names[slot] for slot in order], outputCol="features")
        return assembler.transform(table)

    model = LDA().fit(assembled(range(5)))
    stages = model.toMLlib()
    expected = model.transform(pandas_frame(X, y, features=list(X))).prediction.tolist()
    for rows in (assembled(range(5)), frame(spark, X, y, "dense")):
        assert collect(stages.transform(rows), "prediction").tolist() == expected
    for order in ([1, 0, 2, 3, 4], [0, 3, 2, 1, 4], [4, 1, 2, 3, 0]):
        with pytest.raises(Exception, match="slot_out_of_order"):
            stages.transform(assembled(order))
    with pytest.raises(Exception, match=r"must be of type .*Vector.* but was actually .*array"):
        stages.transform(frame(spark, X, y, "array"))


@pytest.mark.slow
def test_both_exports_read_fields_of_structs(spark):
    X, y = blobs(60, 2)
    rows = frame(spark, X, y).selectExpr("id", "label", "struct(x0, x1, id % 7 AS kind) AS s")
    model = LDA(featuresCols=["s.x0", "s.x1"], categoricalCols=["s.kind"]).fit(rows)
    expected = collect(model.transform(rows), "prediction").tolist()
    rows.createOrReplaceTempView("nested")
    for scored in (model.toMLlib().transform(rows), spark.sql(model.toSQL("nested"))):
        assert collect(scored, "prediction").tolist() == expected
    in_duckdb = duckdb.connect().register("nested", rows.toArrow())
    assert in_duckdb.sql(model.toSQL("nested", "duckdb")).df().prediction.tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("names", [["a", "A"], ["a.b", "c`"], ["1", "0"], ["a b", "é"]])
def test_unnamed_vectors_are_taken_whatever_the_fits_names(spark, names):
    X, y = blobs(60, 2)
    table = pd.DataFrame(X, columns=names).assign(label=y)
    model = LDA(featuresCols=names).fit(table)
    expected = model.transform(table).prediction.tolist()
    scored = model.setFeaturesCols(None).toMLlib().transform(frame(spark, X, y, "dense"))
    assert collect(scored, "prediction").tolist() == expected


@pytest.mark.parametrize("name", ["prediction", "Probability"])
def test_an_output_never_stands_beside_a_column_of_its_name(spark, name):
    X, y = blobs(60)
    rows = frame(spark, X, y)
    stages = LDA(featuresCols=columns(X)).fit(pandas_frame(X, y)).toMLlib()
    with pytest.raises(Exception, match=f"(?i)ambiguous.*{name}|{name} already exists"):
        stages.transform(rows.withColumn(name, rows.id))
