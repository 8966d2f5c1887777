"""Whatever a DataFrame's plan, the direct scan gives what Spark's reader gives."""

import logging
from collections import Counter

import numpy as np
import pytest
from pyspark.ml import Pipeline
from pyspark.ml.feature import StringIndexer, VectorAssembler
from pyspark.sql import Window
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, StructField, StructType

from ldaspark import ClassStatistics, DiscriminantTuner, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.frames import (
    assert_same_model,
    collect,
    columns,
    frame,
    pandas_frame,
    setting,
    write_parquet,
)
from tests.helpers import blobs

pytestmark = pytest.mark.classic

X, y = blobs(600, 4, gap=0.8)
X[:, 3] = np.round(X[:, 3] * 100)
FEATURES = columns(X)
FOLDERS = ["site=a b+c/day=2024-01-01", "site=c%2Fd/day=2024-01-02", "site=e/day=2024-01-01"]


def by_spark(spark):
    return setting(spark, "spark.ldaspark.directScan", "false")


def assembled(rows, **params):
    return VectorAssembler(inputCols=FEATURES, outputCol="features", **params).transform(rows)


def reads_by_row_number(scored):
    return "row_index" in scored._jdf.queryExecution().sparkPlan().toString()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Six files of six row groups. Their column `holed` has nulls."""
    root = tmp_path_factory.mktemp("plans") / "rows #1 é"
    table = pandas_frame(X, y, listed=list(X)).astype({"x2": "float32", "x3": "int32"})
    table["holed"] = table.x0.where(table.id % 7 > 0)
    for number in range(6):
        file = root / FOLDERS[number % 3] / f"{number}.parquet"
        write_parquet(file, table[table.id // 100 == number], row_group_size=17)
    return str(root)


def swapped(rows):
    names = {"x0": "x1", "x1": "x0"}
    return rows.toDF(*(names.get(name, name) for name in rows.columns))


def joined(rows):
    ids = rows.sparkSession.range(0, 600, 2)
    return rows.join(F.broadcast(ids), "id")


# The direct scan reads the features through these steps,
SEEN_THROUGH = {
    "projection": lambda rows: rows.select(rows.columns[::-1]),
    "rename": swapped,
    "alias": lambda rows: rows.alias("other").withColumn("again", F.col("X2")),
    "partitions": lambda rows: rows.where("DAY = date'2024-01-02' or site > 'd'"),
    "filter": lambda rows: rows.where("x2 > -1"),
    "row groups": lambda rows: rows.where("id % 100 not between 20 and 60 and id > 40"),
    "both filters": lambda rows: rows.where("site = 'e' or id > 100"),
    "dropna": lambda rows: rows.dropna(),
    "wider": lambda rows: rows.withColumns({name: F.col(name).cast("double") for name in FEATURES}),
    "label": lambda rows: rows.withColumn("label", (F.col("label") + F.col("id") % 2) % 3),
    "label cast": lambda rows: rows.withColumn("label", F.col("label").cast("double")),
    "sample": lambda rows: rows.sample(0.9, seed=1),
    "bootstrap": lambda rows: rows.sample(True, 1.0, seed=2),
    "random": lambda rows: rows.where(F.rand(3) < 0.9),
}
# and not through these.
LEFT_TO_SPARK = {
    "arithmetic": lambda rows: rows.withColumn("x2", F.col("x2") * 2),
    "narrower": lambda rows: rows.withColumn("x0", F.col("x0").cast("float")),
    "limit": lambda rows: rows.orderBy("id").limit(300),
    "union": lambda rows: rows.union(rows),
    "join": joined,
    "split": lambda rows: rows.randomSplit([4.0, 1.0], seed=4)[0],
    "local sort": lambda rows: rows.sortWithinPartitions("x1"),
    "sort": lambda rows: rows.orderBy("x1", "id"),
    "shuffle": lambda rows: rows.repartition(3, "id"),
}
STEPS = SEEN_THROUGH | LEFT_TO_SPARK
# After a shuffle, what these draw differs from one run to the next.
DRAWS = {"sample", "bootstrap", "random"}


def drawn_plan(spark, path, seed):
    """A frame, its estimator, and the names of its steps."""
    random = np.random.default_rng(seed)
    names = list(random.choice(list(SEEN_THROUGH), random.integers(1, 4), replace=False))
    if seed % 3 == 2:
        other = list(LEFT_TO_SPARK)[seed // 3 % len(LEFT_TO_SPARK)]
        last_draw = max((place + 1 for place, name in enumerate(names) if name in DRAWS), default=0)
        names.insert(random.integers(last_draw, len(names) + 1), other)
    form = random.choice(["columns", "assembled", "assembled", "listed"])
    if form == "assembled":
        names.insert(random.integers(len(names) + 1), "assembler")
    handling = str(random.choice(["error", "skip", "keep"]))

    rows = spark.read.parquet(path)
    for name in names:
        rows = assembled(rows, handleInvalid=handling) if name == "assembler" else STEPS[name](rows)
    params = {"columns": {"featuresCols": FEATURES}, "listed": {"featuresCol": "listed"}}
    categories = ["day"] if random.random() < 0.3 else None
    return rows, LDA(categoricalCols=categories, shrinkage=0.1, **params.get(form, {})), names


QUICK_SEEDS = range(3)
SEEDS = [*QUICK_SEEDS, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 27))]


@pytest.mark.every_spark
@pytest.mark.parametrize("seed", SEEDS)
def test_drawn_plans_give_one_model_and_one_score_with_it_on_and_off(spark, path, seed):
    with setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", "70"):
        rows, lda, steps = drawn_plan(spark, path, seed)
        model = lda.fit(rows)
        scores = collect(model.transform(rows), "id", "probability")
        with by_spark(spark):
            expected = lda.fit(rows)
            expected_scores = collect(model.transform(rows), "id", "probability")

    assert expected.origin["reader"] == "spark"
    is_drawn_past_assembler = {"assembler", "partitions"} <= set(steps) and DRAWS & set(steps)
    hides_row_numbers = spark.version < "4" and "alias" in steps[1:]
    if not (LEFT_TO_SPARK.keys() & set(steps) or is_drawn_past_assembler or hides_row_numbers):
        assert model.origin["reader"] == "direct", steps
    assert model.origin["rows"] == expected.origin["rows"], steps
    assert model.featureNames == expected.featureNames
    assert_same_model(model, expected)
    for found, wanted in zip(scores, expected_scores, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.every_spark
def test_a_sample_draws_the_same_rows_though_no_vector_is_assembled(spark, path):
    rows = assembled(spark.read.parquet(path)).where("site > 'b'").sample(0.5, seed=1)
    drawn = Counter(row.label for row in rows.collect())
    assert LDA().fit(rows).summary.classes["rows"].tolist() == [drawn[n] for n in sorted(drawn)]


@pytest.mark.every_spark
def test_evaluation_statistics_tuning_and_pipelines_use_it(spark, tmp_path):
    assembled(frame(spark, X, y)).write.parquet(str(tmp_path / "rows"))
    rows = spark.read.parquet(str(tmp_path / "rows")).where("label < 2")
    stages = [
        StringIndexer(inputCol="label", outputCol="index", stringOrderType="alphabetAsc"),
        VectorAssembler(inputCols=FEATURES, outputCol="again"),
        LDA(featuresCol="again", labelCol="index"),
    ]
    piped = Pipeline(stages=stages).fit(rows).stages[-1]
    tuned = DiscriminantTuner(LDA(featuresCols=FEATURES), {"shrinkage": [0]}).fit(rows).bestModel
    for result in (piped, tuned, tuned.evaluate(rows), ClassStatistics.compute(rows)):
        assert (result.origin["reader"], result.origin["rows"]) == ("direct", (y < 2).sum())
    for model in (piped, tuned):
        np.testing.assert_allclose(model.means, [X[y == label].mean(axis=0) for label in (0, 1)])


@pytest.mark.every_spark
def test_an_assemblers_handling_of_nulls_holds(spark, path):
    def rows(handling):
        assembler = VectorAssembler(inputCols=["holed", "x1"], outputCol="features")
        return assembler.setHandleInvalid(handling).transform(spark.read.parquet(path))

    lda = LDA(handleInvalid="skip")
    for handling in ("skip", "keep"):
        origin = lda.fit(rows(handling)).origin
        assert (origin["reader"], origin["rows"]) == ("direct", 514)
    for strict in (rows("error"), rows("error").where("id > 0")):
        with pytest.raises(InputError, match="VectorAssembler takes has a null"):
            lda.fit(strict)


def test_what_is_not_known_to_be_safe_is_left_to_spark(spark, path, caplog):
    caplog.set_level(logging.DEBUG, "ldaspark")
    model = LDA(featuresCols=["x0", "x3"]).fit(pandas_frame(X, y))

    def reason(rows):
        assert not reads_by_row_number(model.transform(rows))
        return caplog.messages[-1]

    rows = spark.read.parquet(path)
    assert reads_by_row_number(model.transform(rows))
    lenient = spark.read.option("ignoreCorruptFiles", True).parquet(path)
    assert "ignorecorruptfiles" in reason(lenient).lower()
    widened = spark.read.schema("x0 double, x3 decimal(20,0)").parquet(path)
    assert "converts the column 'x3'" in reason(widened)
    assert "'x0' is not stored" in reason(LEFT_TO_SPARK["narrower"](rows))
    assert "WindowExec" in reason(
        rows.withColumn("n", F.count("id").over(Window.partitionBy("x3")))
    )
    assert "SortExec" in reason(LEFT_TO_SPARK["split"](rows))
    assert "rows' numbers" in reason(rows.withColumn("_metadata", F.lit(1)))
    for key in ("spark.sql.files.ignoreMissingFiles", "spark.sql.files.archive.reader.enabled"):
        with setting(spark, key, "true"):
            assert key in reason(rows)
    by_id = StructType([StructField("x0", DoubleType(), metadata={"parquet.field.id": 1})])
    assert "converts" in reason(spark.read.schema(by_id.add("x3", "integer")).parquet(path))
    cached = spark.read.parquet(path).cache()
    assert "InMemory" in reason(cached)
    cached.unpersist()


def test_names_that_sql_would_take_for_variables(spark, tmp_path):
    table = pandas_frame(X, y).rename(columns={"x0": "${x}", "label": "${label}"})
    rows = spark.read.parquet(str(write_parquet(tmp_path / "rows.parquet", table)))
    model = LDA(featuresCols=["${x}", "x1"], labelCol="${label}").fit(rows)
    np.testing.assert_allclose(model.means, [X[y == label, :2].mean(axis=0) for label in range(3)])
    expected = model.transform(table).prediction.tolist()
    assert collect(model.transform(rows), "prediction").tolist() == expected
