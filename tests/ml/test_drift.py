import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.feature import VectorAssembler
from scipy import sparse

import ldaspark
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.core.analysis.spreads import TrainingSpread
from ldaspark.errors import quietly
from tests.frames import write_parquet

RAW = {"categoricalCols": "auto", "fillMissing": True}


def payments(rows, seed=0, fraud=0.01):
    random = np.random.default_rng(seed)
    y = random.random(rows) < fraud
    table = pd.DataFrame(
        {
            "amount": random.lognormal(3, 0.7, rows),
            "speed": random.normal(2 * y),
            "risk": random.normal(2 * y),
            "age": np.where(random.random(rows) < 0.1, np.nan, random.normal(40, 10, rows)),
            "shop": random.choice(["web", "app", "till"], rows, p=[0.5, 0.3, 0.2]),
        }
    )
    return table.assign(label=np.where(y, "fraud", "ok"))


def broken(rows):
    return rows.assign(amount=rows.amount * 100, age=np.nan, shop=rows.shop.str.upper())


TRAINING = payments(6000, fraud=0.05)
TODAY = payments(2000, 1, fraud=0.05).drop(columns="label")
MODEL = LDA(**RAW).fit(TRAINING)


def row_of(drift, column):
    return drift.columns.set_index("column").loc[column]


def slow(estimator):
    return pytest.param(estimator, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "estimator",
    [
        LDA(**RAW),
        LDA(categoricalCols="auto", handleInvalid="skip"),
        LDA(**RAW, robust=True),
        ldaspark.QuadraticDiscriminantAnalysis(**RAW),
        ldaspark.ShrunkenCentroidsClassifier(**RAW, delta=0),
        ldaspark.SegmentedDiscriminantAnalysis(LDA(fillMissing=True), ["shop"]),
        ldaspark.SegmentedDiscriminantAnalysis(
            ldaspark.ShrunkenCentroidsClassifier(fillMissing=True, delta=0), ["shop"]
        ),
        slow(ldaspark.FlexibleDiscriminantAnalysis(**RAW)),
        slow(ldaspark.KernelDiscriminantAnalysis(**RAW, landmarks=50, scaling="normal-scores")),
        slow(ldaspark.MixtureDiscriminantAnalysis(**RAW)),
        slow(ldaspark.ProjectedNeighborsClassifier(**RAW)),
        slow(ldaspark.AutoDiscriminantAnalysis()),
    ],
)
def test_every_method_names_each_broken_column_and_no_other(estimator, tmp_path):
    with quietly():
        fitted = estimator.fit(TRAINING)
    fitted.save(tmp_path / "model")
    model = type(fitted).load(tmp_path / "model")
    assert model.drift(TODAY).worst == 0

    drift = model.drift(broken(TODAY))
    assert set(drift.above(0.25)) - {"(scores)"} == {"amount", "age", "shop"}
    assert drift.columns.drift.is_monotonic_decreasing and drift.worst <= np.pi
    assert row_of(drift, "age").missing == row_of(drift, "shop").unseen == 1
    assert row_of(drift, "age").trainingMissing == pytest.approx(TRAINING.age.isna().mean())
    assert row_of(drift, "age").change.startswith("missing in 100% of the rows, against")
    assert "unseen levels" in row_of(drift, "shop").change
    assert "such as 'APP'" in row_of(drift, "shop").change
    assert "shifted" in row_of(drift, "amount").change


def test_the_words_give_the_rows_own_figures():
    rows = TODAY.assign(age=TODAY.age * 12)
    change = row_of(MODEL.drift(rows), "age").change
    assert f"mean is {rows.age.mean():.4g}, against {TRAINING.age.mean():.4g}" in change
    assert f"deviation is {rows.age.std(ddof=0):.4g}, against {TRAINING.age.std():.4g}" in change


def test_one_limit_means_the_same_for_a_number_a_spread_and_shares():
    model = LDA(**RAW).fit(payments(200_000))
    rows = payments(200_000, 1)
    random = np.random.default_rng(2)
    rows["speed"] += 0.25 * rows.speed.std()
    rows["age"] = 40 + (rows.age - 40) * np.exp(0.25 / np.sqrt(2))
    rows.loc[random.random(len(rows)) < np.sin(0.25 / 2) ** 2, "risk"] = np.nan  # Cohen's h
    web = np.sin(np.pi / 4 + 0.25 / 2) ** 2
    rows["shop"] = random.choice(
        ["web", "app", "till"], len(rows), p=[web, 0.6 * (1 - web), 0.4 * (1 - web)]
    )
    drift = model.drift(rows).columns.set_index("column").drift
    np.testing.assert_allclose(drift[["speed", "age", "risk", "shop"]], 0.25, atol=0.015)
    assert drift["amount"] == 0


@pytest.mark.parametrize("factor", [1000, 3, 1 / 2, 1 / 100, 0])
def test_a_centred_column_is_seen_to_be_rescaled(factor):
    model = LDA(**RAW).fit(TRAINING.assign(age=TRAINING.age - TRAINING.age.mean()))
    rows = payments(5000, 1, 0.05)
    drift = model.drift(rows.assign(age=(rows.age - rows.age.mean()) * factor))
    assert "age" in drift.above(0.25) and row_of(drift, "age").change.startswith("rescaled")


def test_a_rare_class_that_grows_ninefold_is_an_alarm():
    training = payments(30_000)
    model = LDA(**RAW).fit(training)
    assert model.drift(payments(3000, 1).drop(columns="label")).worst == 0
    flood = payments(3000, 1, fraud=0.09)
    drift = model.drift(flood.drop(columns="label"))
    assert drift.above(0.25) == ["(scores)"] and "the class 'fraud'" in drift.columns.change[0]
    before, after = (ldaspark.ClassStatistics.compute(each, **RAW) for each in (training, flood))
    assert before.compare(after).growth > 0.25 > before.compare(after).shares


@pytest.mark.slow
def test_a_rare_class_that_no_line_sets_apart_is_seen_by_a_kernel():
    def rings(rows, share, seed):
        random = np.random.default_rng(seed)
        y = random.random(rows) < share
        angles = random.uniform(0, 2 * np.pi, rows)
        radii = np.where(y, random.normal(0, 0.2, rows), random.normal(2, 0.2, rows))
        return pd.DataFrame({"x": radii * np.cos(angles), "z": radii * np.sin(angles), "label": y})

    model = ldaspark.KernelDiscriminantAnalysis(landmarks=50).fit(rings(10_000, 0.01, 0))
    assert model.drift(rings(3000, 0.01, 1)).worst == 0
    assert model.drift(rings(3000, 0.09, 1)).above(0.25) == ["(scores)"]


@pytest.mark.parametrize("fills", [True, False])
def test_heavy_tails_stray_rows_and_many_levels_raise_no_alarm(fills):
    def rows_of(count, seed):
        random = np.random.default_rng(seed)
        columns = {
            "sentinel": np.where(random.random(count) < 0.001, 9999, random.normal(size=count)),
            "seldom": random.exponential(size=count) * (random.random(count) < 0.005),
            "income": random.lognormal(0, 2, count),
            "zip": random.zipf(1.5, count).clip(0, 400).astype(str),
        }
        return pd.DataFrame(columns).assign(label=random.random(count) < 0.3)

    with quietly():
        model = LDA(categoricalCols=["zip"], excludeCols=["label"], fillMissing=fills).fit(
            rows_of(3000, 0)
        )
    tables = [rows_of(count, seed) for count in (200, 3000) for seed in range(1, 16)]
    with pytest.warns(ldaspark.DataWarning, match="the spread of 'sentinel', so"):
        worst = [model.drift(rows).worst for rows in tables]
    assert max(worst) <= 0.25
    stray = TODAY.copy()
    stray.loc[0, "risk"] = 1e9
    assert MODEL.drift(stray).worst == 0


@pytest.mark.parametrize("stray", [3000, 1e9, -99999])
def test_a_stray_value_hides_no_move(stray):
    rows = TODAY.assign(risk=TODAY.risk + 3)
    rows.loc[:5, "risk"] = stray
    assert set(MODEL.drift(rows).above(0.25)) == {"risk", "(scores)"}


@pytest.mark.parametrize("sentinel", [-9999, np.finfo(float).max])
def test_a_new_sentinel_counts_as_missing_cells_would(sentinel):
    is_kept = TODAY.index % 40 > 0
    found = row_of(MODEL.drift(TODAY.assign(risk=TODAY.risk.where(is_kept, sentinel))), "risk")
    missing = row_of(MODEL.drift(TODAY.assign(risk=TODAY.risk.where(is_kept))), "risk")
    assert found.drift >= missing.drift > 0.25
    assert "far outside the training range in 2.5% of the rows" in found.change


def test_a_column_with_long_tails_that_is_stuck_at_its_mean_is_seen():
    model = LDA(**RAW).fit(TRAINING.assign(amount=TRAINING.amount**2))
    stuck = TODAY[:200].assign(amount=(TRAINING.amount**2).mean() + 0.1)
    assert model.drift(stuck).above(0.25) == ["amount"]


def test_drift_rises_without_a_jump():
    shifts = np.linspace(0, 0.6, 31)
    drifts = [
        row_of(MODEL.drift(TODAY.assign(risk=TODAY.risk + each)), "risk").drift for each in shifts
    ]
    assert drifts[0] == 0 and (np.diff(drifts) >= 0).all() and np.diff(drifts).max() < 0.08


@pytest.mark.parametrize("every", [100, 40])
def test_drift_does_not_jump_as_a_cluster_moves_far_out(every):
    def drift_at(deviations):
        value = TRAINING.risk.mean() + deviations * TRAINING.risk.std()
        rows = TODAY.assign(risk=TODAY.risk.where(TODAY.index % every > 0, value))
        return row_of(MODEL.drift(rows), "risk").drift

    drifts = [drift_at(each) for each in (9.99, 10.01, 19.99, 20.01)]
    assert abs(drifts[1] - drifts[0]) < 0.005 and abs(drifts[3] - drifts[2]) < 0.005
    assert drifts[2] > drifts[1]


@pytest.mark.every_spark
def test_a_column_of_untyped_nulls_is_missing(spark):
    frame = spark.createDataFrame(TODAY).selectExpr(
        "amount", "speed", "risk", "NULL AS age", "NULL AS shop"
    )
    assert {"age", "shop"} <= set(MODEL.drift(frame).above(0.25))
    expected = MODEL.transform(TODAY.assign(age=np.nan, shop=None)).prediction.tolist()
    assert [row.prediction for row in MODEL.transform(frame).collect()] == expected


def test_a_fit_that_skipped_rows_is_compared_with_rows_like_those_it_kept():
    def with_holes(rows):
        return rows.assign(age=rows.age.where(rows.amount < 20))

    model = LDA(handleInvalid="skip", excludeCols=["shop"]).fit(with_holes(TRAINING))
    assert model.drift(with_holes(TODAY)).worst == 0


@pytest.mark.parametrize("way", ["rows", "statistics"])
def test_skipped_rows_count_by_their_weights(way):
    """A table of distinct rows with their counts, whose few rows with a hole stand for many."""
    counted = TRAINING.assign(copies=np.where(TRAINING.age.isna(), 9, 1))
    repeated = counted.loc[counted.index.repeat(counted.copies)].drop(columns="copies")
    params = {"handleInvalid": "skip", "excludeCols": ["shop"]}
    expected = LDA(**params).fit(repeated).drift(repeated)
    params["weightCol"] = "copies"
    if way == "rows":
        model = LDA(**params).fit(counted)
    else:
        halves = [ldaspark.ClassStatistics.compute(counted[at::2], **params) for at in (0, 1)]
        model = LDA().fitStatistics(halves[0] + halves[1])
    drift = model.drift(repeated)
    assert row_of(drift, "age").trainingMissing == pytest.approx(repeated.age.isna().mean())
    assert_same(drift, expected)


AT_THE_ENDS = [[999_999], [-1e12], [-9999, 9999]]
OF_THREE_SIZES = [[-9999, -8888, -7777], [99_999, -1e6, 1e6]]


@pytest.mark.parametrize(
    ("codes", "sentinels"),
    [
        *product(AT_THE_ENDS, [1, 2, 59, 61, 300, 3600]),
        *product(OF_THREE_SIZES, [2, 59, 300]),
    ],
    ids=str,
)
def test_a_column_whose_training_spread_is_all_far_values_is_named(codes, sentinels):
    far = np.resize(codes, len(TRAINING))
    spoilt = TRAINING.assign(risk=TRAINING.risk.mask(TRAINING.index < sentinels, far))
    with quietly():
        model = LDA(**RAW).fit(spoilt)
    with pytest.warns(ldaspark.DataWarning, match="Far values in the training rows .* 'risk'"):
        model.drift(spoilt.assign(risk=spoilt.risk + 3 * (spoilt.index >= sentinels)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        alarms = model.drift(TODAY.assign(risk=TODAY.risk + 3)).above()
    assert ("risk" in alarms) != any("'risk'" in str(each.message) for each in caught)


@pytest.mark.parametrize("rows", [50, 2000, 50_000])
@pytest.mark.parametrize("kind", ["skewed", "flag", "with a stray"])
def test_a_sentinel_is_named_among_any_usual_values(kind, rows):
    def spoilt(table):
        usual = {
            "skewed": table.amount**1.7,
            "flag": table.risk > 0,
            "with a stray": table.risk.mask(table.index == 7, 9000),
        }[kind]
        return table.assign(risk=np.where(table.index % 1000 == 999, 999_999, usual))

    model = LDA(**RAW).fit(spoilt(TRAINING))
    with pytest.warns(ldaspark.DataWarning, match="Far values in the training rows .* 'risk'"):
        model.drift(spoilt(payments(rows, 1, fraud=0.05)))


def test_a_model_of_categories_alone_has_drift_over_several_batches():
    model = LDA(categoricalCols=["shop"]).fit(TRAINING)
    assert model.drift(payments(70_000, 1, fraud=0.05)).worst == 0


@pytest.mark.parametrize(
    "values", [[10, 20, 21, 30], [1, 29, 30, 31, 90], [0, *[1] * 18, 2], [0, 0, 1, 100, 100]]
)
def test_a_column_of_a_few_values_has_no_sentinels(values):
    model = LDA(**RAW).fit(TRAINING.assign(amount=np.resize(values, len(TRAINING))))
    assert model.drift(TODAY.assign(amount=np.resize(values, len(TODAY)))).worst == 0


def test_counts_with_a_long_tail_and_few_rows_are_not_taken_for_sentinels():
    def with_counts(rows):
        counts = np.random.default_rng(len(rows)).zipf(1.5, len(rows)).clip(0, 5000) - 1
        return rows.assign(amount=counts * (rows.index % 3 == 0), speed=rows.index % 3)

    model = LDA(**RAW).fit(with_counts(TRAINING))
    assert model.drift(with_counts(TODAY)).worst < 0.25
    for start in range(40):
        assert "risk" not in MODEL.drift(TODAY[start : start + 2]).above()


def test_a_skewed_column_in_another_unit_is_not_taken_for_one_with_sentinels():
    model = LDA(**RAW).fit(TRAINING.assign(amount=TRAINING.amount**1.7))
    assert model.drift(TODAY.assign(amount=TODAY.amount**1.7 / 100)).above(0.25) == ["amount"]


def test_the_filled_cells_of_unlabelled_rows_count_with_weights_too():
    is_labelled = TRAINING.index % 5 > 1
    table = TRAINING.assign(
        label=TRAINING.label.where(is_labelled), age=TRAINING.age.where(is_labelled), w=2.0
    )
    with quietly():
        drift = LDA(**RAW, weightCol="w", handleInvalid="skip").fit(table).drift(table)
    assert row_of(drift, "age").trainingMissing == pytest.approx(table.age.isna().mean())


@pytest.mark.parametrize("modes", [2, 3])
def test_a_column_of_several_modes_has_no_sentinels(modes):
    def with_modes(rows):
        return rows.assign(amount=rows.speed + 100 * (rows.index % modes))

    assert LDA(**RAW).fit(with_modes(TRAINING)).drift(with_modes(TODAY)).worst < 0.1


def test_a_rare_flag_that_is_absent_today_is_no_far_value():
    model = LDA(**RAW).fit(TRAINING.assign(flag=(TRAINING.index < 10) * 1.0))
    assert model.drift(TODAY.assign(flag=0.0)).worst == 0


@pytest.mark.parametrize(
    "method",
    [
        ldaspark.ShrunkenCentroidsClassifier(delta=3),
        LDA(selection="stepwise", selectionLevel=0.001),
    ],
)
def test_segments_whose_overall_model_drops_a_column_have_drift_for_all(method):
    method = method.copy().setFeaturesCols(["amount", "speed", "risk"])
    model = ldaspark.SegmentedDiscriminantAnalysis(method, ["shop"]).fit(TRAINING)
    assert model.overall.featureNames == ["speed", "risk"]
    assert model.drift(TODAY).worst < 0.1
    assert "amount" in model.drift(TODAY.assign(amount=TODAY.amount * 2)).above(0.25)


def test_a_segment_is_checked_by_its_own_model():
    lda = LDA(featuresCols=["speed", "risk"])
    model = ldaspark.SegmentedDiscriminantAnalysis(lda, ["shop"]).fit(TRAINING)
    till = TODAY[TODAY.shop == "till"]
    assert model.modelFor("till").drift(till).worst == 0
    assert "risk" in model.modelFor("till").drift(till.assign(risk=till.risk + 0.6)).above(0.25)


def assert_same(drift, expected):
    assert drift.rows == expected.rows
    pd.testing.assert_frame_equal(drift.columns, expected.columns, atol=1e-7)


def test_statistics_orders_and_weights_give_one_answer():
    rows = broken(TODAY)
    expected = MODEL.drift(rows)
    halves = [ldaspark.ClassStatistics.compute(TRAINING[start::2], **RAW) for start in (0, 1)]
    assert_same(LDA().fitStatistics(halves[0] + halves[1]).drift(rows), expected)
    assert_same(MODEL.drift(rows.iloc[::-1, ::-1]), expected)
    weighted = MODEL.copy().setWeightCol("copies").drift(rows.assign(copies=2))
    pd.testing.assert_frame_equal(weighted.columns, MODEL.drift(pd.concat([rows] * 2)).columns)


@pytest.mark.every_spark
def test_spark_gives_the_same(spark, tmp_path):
    rows = broken(TODAY)
    write_parquet(tmp_path / "0.parquet", rows)
    frame = spark.read.parquet(str(tmp_path))
    for each in (frame, frame.repartition(3)):
        assert_same(MODEL.drift(each), MODEL.drift(rows))


@pytest.mark.slow
def test_a_vector_has_a_row_for_each_element_by_its_name(spark):
    def assembled(rows, names):
        assembler = VectorAssembler(inputCols=names, outputCol="features", handleInvalid="keep")
        return assembler.transform(spark.createDataFrame(rows))

    names = ["amount", "speed", "age"]
    model = LDA(fillMissing=True).fit(assembled(TRAINING, names))
    plain = LDA(featuresCols=names, fillMissing=True).fit(TRAINING)
    rows = TODAY.assign(amount=TODAY.amount * 100, age=TODAY.age.where(TODAY.index % 2 == 0))
    assert_same(model.drift(assembled(rows, names[::-1])), plain.drift(rows))


@pytest.mark.slow
def test_sparse_rows_give_what_dense_ones_do():
    def words(seed):
        cells = sparse.random_array((1500, 600), density=0.01, random_state=seed).toarray()
        return pd.DataFrame(cells).add_prefix("w")

    model = LDA(shrinkage=0.5).fit(words(0).assign(label=np.arange(1500) % 2))
    rows = words(1).assign(w3=1.0)
    rows.loc[:500, "w5"] = np.nan
    drift = model.drift(rows.astype(pd.SparseDtype(float, 0)))
    assert {"w3", "w5"} <= set(drift.above(0.25))
    assert_same(drift, model.drift(rows))


def test_a_table_without_rows_or_columns_is_refused():
    with pytest.raises(ldaspark.InputError, match="no rows"):
        MODEL.drift(TODAY[:0])
    with pytest.raises(ldaspark.InputError, match="risk"):
        MODEL.drift(TODAY.drop(columns="risk"))


def test_far_values_count_alike_in_sparse_and_dense_rows():
    values = np.zeros((100, 2))
    values[:4, 1] = [5, 15, -20, 1e300]
    spread = TrainingSpread.of(np.full(2, 50), np.zeros(2), np.ones(2), np.outer([-3, 3], [1, 1]))
    for rows in (values, sparse.csr_array(values)):
        sums = spread.sums_of(rows, np.ones(100))
        assert sums.far.tolist() == [0, 3] and sums.strayed.tolist() == [0, 0.25 + 1 + 1]
