"""The likeliest classes, sets of classes, novelty and contributions."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

import ldaspark
from ldaspark import AutoDiscriminantAnalysis as Auto
from ldaspark import FlexibleDiscriminantAnalysis as Flexible
from ldaspark import InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA
from ldaspark.cli.flag_values import param_value
from ldaspark.cli.param_flags import PARAMS
from ldaspark.results.doubts import describe_doubts
from tests.cli.conftest import run_here  # noqa: F401
from tests.helpers import real_path

pytestmark = pytest.mark.filterwarnings("ignore:Calibration has (few|no) rows")
slow = pytest.mark.slow
RAW = {"categoricalCols": "auto", "fillMissing": True}
EVERY = {"topCol": "top", "setCol": "set", "noveltyCol": "novelty", "contributionsCol": "parts"}


def gaussian(rows, seed, classes=5, width=6):
    means = np.random.default_rng(0).normal(0, 2.5 / np.sqrt(width), (classes, width))
    random = np.random.default_rng(seed + 1)
    codes = random.integers(0, classes, rows)
    table = pd.DataFrame(random.normal(means[codes])).add_prefix("x")
    return table.assign(label=[f"c{code:03}" for code in codes])


def shop(rows, seed, classes=2):
    """With a category, blanks, and two columns that act together."""
    random = np.random.default_rng(seed)
    a, b, c = random.normal(size=(3, rows))
    kind = random.choice(["web", "app", "till"], rows)
    score = a + 2 * (a > 0) * (b > 0) + (kind == "web") + random.logistic(size=rows) / 2
    label = np.array(list("pqr"))[np.digitize(score, [0.5, 2][: classes - 1])]
    c[random.random(rows) < 0.1] = np.nan
    return pd.DataFrame({"a": a, "b": b, "c": c, "kind": kind, "label": label})


def rates_of(model, test, coverage):
    scored = model.copy().setParams(setCol="set", noveltyCol="novelty", coverage=coverage)
    scored = scored.transform(test)
    is_covered = [
        label in members for label, members in zip(test.label, scored["set"], strict=True)
    ]
    return np.mean(is_covered), (scored.novelty >= 0.95).mean()


@pytest.mark.parametrize(("classes", "top"), [(5, 3), (5, 9), (60, 2), (60, 50)])
def test_top_has_the_likeliest_classes_in_order(classes, top):
    table = gaussian(1500, 0, classes)
    scored = LDA(topCol="top", top=top).fit(table).transform(table[:50])
    theirs = LinearDiscriminantAnalysis().fit(table.drop(columns="label"), table.label)
    for found, probabilities in zip(scored.top, scored.probability, strict=True):
        expected = sorted(zip(probabilities, theirs.classes_, strict=True), reverse=True)[:top]
        assert [(each["probability"], each["label"]) for each in found] == expected


@pytest.mark.parametrize("coverage", [0.8, 0.95])
@pytest.mark.parametrize(
    ("estimator", "classes"),
    [
        (LDA(), 5),
        (QDA(), 2),
        (LDA(refine=True), 3),
        pytest.param(LDA(), 60, marks=slow),
        pytest.param(Flexible(), 3, marks=slow),
        pytest.param(ldaspark.KernelDiscriminantAnalysis(landmarks=50), 3, marks=slow),
        pytest.param(ldaspark.MixtureDiscriminantAnalysis(), 3, marks=slow),
        pytest.param(ldaspark.ShrunkenCentroidsClassifier(), 3, marks=slow),
    ],
)
def test_over_many_splits_sets_and_novelty_hold_their_rates(estimator, classes, coverage):
    model = estimator.fit(gaussian(600, 0, classes))
    test = gaussian(5000, 1, classes)
    splits = [gaussian(400, seed, classes) for seed in range(2, 14)]
    covered, novel = np.mean(
        [rates_of(model.calibrate(each), test, coverage) for each in splits], 0
    )
    rows = 1 / (1 / 5000 + 1 / (12 * 400))
    assert covered == pytest.approx(coverage, abs=3 * np.sqrt(coverage * (1 - coverage) / rows))
    assert novel == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / rows))


@slow
@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("method", ["lda", "flexible", "qda", "kernel"])
def test_the_folds_of_auto_serve_as_held_out_rows(method):
    test = gaussian(5000, 0, 3)
    models = [Auto(methods=[method]).fit(gaussian(1000, seed, 3)) for seed in range(1, 5)]
    covered, novel = np.mean([rates_of(model, test, 0.9) for model in models], axis=0)
    assert covered == pytest.approx(0.9, abs=0.02)
    assert novel == pytest.approx(0.05, abs=0.015)
    far = test[:3].assign(x0=1e3)
    assert (models[0].setNoveltyCol("novelty").transform(far).novelty == 1).all()


@slow
@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("name", ["credit", "hpc", "vowels"])
def test_the_rates_hold_on_real_tables(name):
    table = pd.read_csv(real_path("tables", f"{name}_train.csv.gz"))
    rates = []
    for seed in range(20):
        rows = table.sample(frac=1, random_state=seed)
        model = LDA(**RAW).fit(rows[::3]).calibrate(rows[1::3])
        rates.append(rates_of(model, rows[2::3], 0.9))
    np.testing.assert_allclose(np.mean(rates, axis=0), [0.9, 0.05], atol=0.01)


@pytest.mark.parametrize(
    "estimator", [LDA(priors=[1, 0, 0]), ldaspark.ProjectedNeighborsClassifier()]
)
def test_top_has_each_class_once_though_some_have_no_chance(estimator):
    model = estimator.fit(gaussian(300, 0, 3)).setTopCol("top")
    for found in model.transform(gaussian(100, 1, 3)).top:
        assert len({each["label"] for each in found}) == 3


@pytest.mark.parametrize("fitted", ["calibrated", "auto", "refined"])
def test_rows_that_repeat_neither_widen_nor_empty_the_sets(fitted):
    def flags(seed):
        random = np.random.default_rng(seed)
        label = np.arange(5000) % 2
        return pd.DataFrame({"x": label ^ (random.random(5000) < 0.1), "label": label})

    model = {
        "calibrated": lambda: LDA().fit(flags(0)).calibrate(flags(1)),
        "auto": lambda: Auto(methods=["lda"]).fit(flags(0)),
        "refined": lambda: ldaspark.FlexibleDiscriminantAnalysis(refine=True).fit(flags(0)),
    }[fitted]()
    for coverage in (0.5, 0.6, 0.7, 0.8, 0.85, 0.95):
        evaluation = model.setCoverage(coverage).evaluate(flags(2))
        assert evaluation.coverage >= coverage
        assert evaluation.meanSetSize <= 1 or coverage > 0.9  # the likeliest class has 0.9


def test_a_rare_class_that_the_sets_miss_is_named():
    def rare(seed):
        table = gaussian(20_000, seed, 2, width=40)[["x0", "x1", "label"]]
        return table[(table.label == "c000") | (table.index % 30 == 0)]

    model = LDA(setCol="set", costs={"c000": 1, "c001": 20}).fit(rare(0)).calibrate(rare(1))
    scored = model.transform(rare(2)).query("label == 'c001'")
    covered = np.mean(["c001" in members for members in scored["set"]])
    evaluation = model.evaluate(rare(2))
    assert evaluation.coverageByClass["c001"] == pytest.approx(covered) and covered < 0.5
    said = " ".join(describe_doubts(evaluation))
    assert f"c001, in {covered:.1%}" in said and "Setting aside" not in said
    in_another_unit = model.setWeightCol("w").evaluate(rare(2).assign(w=1e-4))
    assert " ".join(describe_doubts(in_another_unit)) == said


def test_auto_tries_only_the_methods_that_have_contributions_if_those_are_asked_for():
    model = Auto(contributionsCol="parts").fit(shop(200, 0))
    assert set(model.trials.method) == {"lda", "flexible"}


def test_too_few_rows_for_the_rate_give_every_class():
    model = LDA(setCol="set", coverage=0.99).fit(gaussian(300, 0)).calibrate(gaussian(90, 1))
    assert {len(each) for each in model.transform(gaussian(20, 2))["set"]} == {5}


def test_weights_count_as_copies():
    held_out = gaussian(300, 1).assign(copies=np.arange(300) % 3 + 1)
    model = LDA(noveltyCol="novelty").fit(gaussian(300, 0))
    weighted = model.copy().setWeightCol("copies").calibrate(held_out)
    repeated = model.calibrate(held_out.loc[held_out.index.repeat(held_out.copies)])
    test = gaussian(100, 2)
    np.testing.assert_allclose(weighted.transform(test).novelty, repeated.transform(test).novelty)


def test_novelty_is_the_rank_of_the_least_mahalanobis_distance():
    train, held_out, test = (gaussian(3000, seed, 12, 8) for seed in range(3))
    strangers = ["c000", "c001"]
    train, held_out = (each[~each.label.isin(strangers)] for each in (train, held_out))
    novelty = LDA(noveltyCol="n").fit(train).calibrate(held_out).transform(test).n

    means = train.groupby("label").mean()
    precision = np.linalg.inv(
        np.cov(train[means.columns] - means.loc[train.label].values, rowvar=False)
    )
    known, new = (
        cdist(each[means.columns], means, "mahalanobis", VI=precision).min(axis=1)
        for each in (held_out, test)
    )
    np.testing.assert_allclose(novelty, (known < new[:, None]).mean(axis=1), atol=1e-9)
    assert roc_auc_score(test.label.isin(strangers), novelty) > 0.6


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "estimator",
    [
        LDA(**RAW),
        LDA(**RAW, refine=True, positiveLabel="p"),
        LDA(**RAW, selection="forward", maxFeatures=2),
        ldaspark.ShrunkenCentroidsClassifier(**RAW),
        Flexible(**RAW),
        Flexible(**RAW, interactions=4, refine=True),
    ],
)
def test_contributions_add_up_to_the_log_odds_less_a_constant(estimator, classes):
    model = estimator.fit(shop(1500, 0, classes)).calibrate(shop(500, 1, classes))
    scored = model.setContributionsCol("parts").transform(shop(300, 2, classes))
    logs = np.log(np.stack(scored.probability))
    order = np.argsort(-logs, axis=1)[:, :2]
    if classes == 2:
        order[:] = [0, 1] if estimator.getPositiveLabel() == "p" else [1, 0]
    first, second = np.take_along_axis(logs, order, axis=1).T
    parts = pd.DataFrame(list(scored.parts))
    assert "a" in parts and set(parts) <= {"a", "b", "c", "kind"}
    constants = (first - second - parts.sum(axis=1)).groupby([*order.T])
    assert (constants.max() - constants.min()).max() < 1e-9


def test_a_contribution_is_the_slope_times_the_gap_to_the_mean():
    table = gaussian(500, 0, 2)
    X = table.drop(columns="label")
    slopes = LinearDiscriminantAnalysis(solver="lsqr").fit(X, table.label).coef_[0] * 498 / 500
    parts = LDA(contributionsCol="parts").fit(table).transform(table).parts
    pd.testing.assert_frame_equal(pd.DataFrame(list(parts)), (X - X.mean()) * slopes)


def test_a_model_that_cannot_give_an_output_says_so():
    table = gaussian(300, 0)
    lda = LDA().fit(table)
    segmented = ldaspark.SegmentedDiscriminantAnalysis(LDA(), ["s"]).fit(table.assign(s=1))
    for model, param, message in (
        (lda, "setCol", "held-out rows.*calibrate"),
        (lda, "noveltyCol", "held-out rows.*calibrate"),
        (lda.calibrate(table).setPriors("equal"), "setCol", "priors have changed"),
        (QDA().fit(table), "contributionsCol", "a sum over the columns"),
        (segmented, "setCol", "segmented model holds out no rows"),
        (segmented, "contributionsCol", "modelFor"),
    ):
        with pytest.raises(InputError, match=message):
            model.copy().setParams(**{param: "out"}).transform(table.assign(s=1))
    with pytest.raises(InputError, match="gives no topCol"):
        lda.setTopCol("top").toSQL("rows")
    with pytest.raises(InputError, match="coverage must be above 0 and below 1"):
        lda.setCoverage(95).evaluate(table)


def test_evaluate_has_the_coverage_and_the_error_of_the_rows_that_are_kept():
    model = LDA(**EVERY, coverage=0.9).fit(gaussian(500, 0)).calibrate(gaussian(500, 1))
    test = gaussian(1000, 2, classes=6)
    scored = model.transform(test)
    with pytest.warns(ldaspark.DataWarning, match="never saw"):
        evaluation = model.evaluate(test)
    assert evaluation.coverage == pytest.approx(rates_of(model, test, 0.9)[0])
    assert evaluation.meanSetSize == pytest.approx(scored["set"].map(len).mean())
    sureness = scored.probability.map(max)
    assert set(evaluation.setAside.by) == {"probability", "novelty"}
    for point in evaluation.setAside[::9].itertuples():
        is_kept = (
            scored.novelty <= point.limit if point.by == "novelty" else sureness >= point.limit
        )
        assert point.share == pytest.approx(1 - is_kept.mean())
        assert point.errorRate == pytest.approx((scored.prediction != test.label)[is_kept].mean())


@pytest.mark.parametrize("classes", [24, 25, 300])
def test_the_prediction_alone_is_the_likeliest_class_even_at_a_tie(classes):
    table = gaussian(3000, 0, classes, width=10)
    model = LDA(priors="equal").fit(table)
    midpoints = pd.DataFrame((model.means[1:] + model.means[:-1]) / 2).add_prefix("x")
    rows = pd.concat([table.drop(columns="label"), midpoints])
    whole = model.transform(rows)
    theirs = LinearDiscriminantAnalysis(priors=model.priors).fit(table[rows.columns], table.label)
    alone = model.setParams(probabilityCol="", rawPredictionCol="").transform(rows)
    assert alone.prediction.tolist() == whole.prediction.tolist()
    assert alone.prediction[:3000].tolist() == theirs.predict(table[rows.columns]).tolist()


def as_plain(cells):
    """Lists, dicts and numbers, to nine digits."""

    def plain(value):
        return value.tolist() if isinstance(value, np.ndarray) else value

    text = json.dumps(list(cells), default=plain).replace("NaN", "null")
    return json.loads(text, parse_float=lambda digits: round(float(digits), 9))


@pytest.fixture(scope="module")
def case():
    model = LDA(**EVERY, categoricalCols="auto", excludeCols=["c"], top=2, handleInvalid="keep")
    model = model.fit(shop(600, 0, 3)).calibrate(shop(300, 1, 3))
    rows = shop(200, 2, 3).drop(columns="c").assign(id=range(200))
    rows.loc[3, "a"] = np.nan
    scored = model.transform(rows)
    assert scored.loc[3, list(EVERY.values())].isna().all()
    return model, rows, {name: as_plain(scored[name]) for name in EVERY.values()}


def test_load_gives_the_same(case, tmp_path):
    model, rows, expected = case
    model.save(tmp_path / "model")
    local = pickle.loads(pickle.dumps(ldaspark.load(tmp_path / "model")))
    methods = (local.predict_top, local.predict_set, local.novelty, local.contributions)
    for name, method in zip(EVERY.values(), methods, strict=True):
        assert as_plain(method(rows[4:])) == expected[name][4:]
    assert len(local.predict_top(rows[4:], top=1)[0]) == 1


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("engine", ["", pytest.param("--reader spark", marks=slow)])
def test_the_job_gives_the_same_and_the_largest_reasons(case, run_here, request, engine):  # noqa: F811
    model, rows, expected = case
    if engine:
        request.getfixturevalue("spark")
    model.save(str(request.getfixturevalue("tmp_path") / "model"))
    rows.to_parquet("rows.parquet")
    job = f"transform --model model --input rows.parquet --reasons 2 --single-file {engine}"
    for name in ("out.jsonl", "out.csv", "out.parquet"):
        assert run_here(f"{job} --output {name}").code == 0
    with open("out.jsonl") as lines:
        written = pd.DataFrame(map(json.loads, lines))
    for name in EVERY.values():
        assert as_plain(written[name]) == expected[name]
    for reasons, parts in zip(written.reasons[4:], written.parts[4:], strict=True):
        largest = sorted(parts.items(), key=lambda part: -abs(part[1]))[:2]
        assert [(each["column"], each["contribution"]) for each in reasons] == largest
    assert json.loads(pd.read_csv("out.csv").reasons[0]) == written.reasons[0]
    assert as_plain(pd.read_parquet("out.parquet").reasons) == as_plain(written.reasons)


def test_a_flag_takes_the_coverage_in_percent_too():
    assert param_value(PARAMS["coverage"].type, "99%") == 0.99
    assert param_value(PARAMS["shrinkage"].type, "10%") == 0.1


@slow
@pytest.mark.every_spark
@pytest.mark.parametrize("way", ["computed", "parquet", "scan"])
def test_spark_gives_the_same(case, spark, tmp_path, way):
    model, rows, expected = case
    rows.to_parquet(tmp_path / "rows.parquet")
    table = spark.read.parquet(str(tmp_path / "rows.parquet"))
    if way == "computed":
        table = table.repartition(2)
    if way == "scan":
        table = ldaspark.scan_parquet(spark, str(tmp_path / "rows.parquet"))
    scored = [row.asDict(recursive=True) for row in model.transform(table).sort("id").collect()]
    for name in EVERY.values():
        assert as_plain(row[name] for row in scored) == expected[name]


@slow
@pytest.mark.classic
@pytest.mark.parametrize("is_computed", [False, True])
def test_spark_computes_no_large_output_that_is_not_selected(spark, tmp_path, is_computed):
    table = gaussian(2000, 0, classes=400)
    table.to_parquet(tmp_path / "rows.parquet")
    rows = spark.read.parquet(str(tmp_path / "rows.parquet"))
    model = LDA(topCol="top").fit(table)
    scored = model.transform(rows.repartition(2) if is_computed else rows)
    plan = scored.select("prediction")._jdf.queryExecution().executedPlan().toString()
    assert plan.count("ldaspark_score(") == 1
    assert "_ldaspark_probability" not in plan and "_ldaspark_top" not in plan
    found = scored.sort("x0").toPandas()
    expected = model.transform(table.sort_values("x0"))
    assert found.prediction.tolist() == expected.prediction.tolist()
    np.testing.assert_allclose(np.stack(found.probability), np.stack(expected.probability))
