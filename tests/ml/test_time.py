"""Dates as features, and folds in the order of time."""

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from ldaspark import AutoDiscriminantAnalysis as Auto
from ldaspark import ClassStatistics, DataWarning, DiscriminantModel, DiscriminantTuner, InputError
from ldaspark import FlexibleDiscriminantAnalysis as Flexible
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.cli.main import main
from tests.frames import collect


def orders(rows=600, seed=0):
    """The label is whether it is a weekend, but for 8% of the rows."""
    random = np.random.default_rng(seed)
    day = pd.Timestamp("2022-01-03") + pd.to_timedelta(random.integers(0, 60 * 24, rows), "h")
    label = (day.dayofweek >= 5) ^ (random.random(rows) < 0.08)
    return pd.DataFrame(
        {"id": range(rows), "x": random.normal(size=rows), "day": day, "label": label}
    )


TRAIN, TEST = orders(), orders(seed=1)
SPELLINGS = {
    "timestamps": lambda day: day,
    "zoned": lambda day: day.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "dates": lambda day: day.dt.date,
    **{
        form: lambda day, form=form: day.dt.strftime(form)
        for form in ("%Y-%m-%dT%H:%M:%SZ", "%a %b %d %Y", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p")
    },
}


def chances(model, table):
    return np.stack(model.transform(table).probability)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_weekend_effect_is_used_however_the_dates_are_spelled(spelling):
    train, test = (rows.assign(day=SPELLINGS[spelling](rows.day)) for rows in (TRAIN, TEST))
    model = Auto(methods=["qda"], excludeCols=["id"]).fit(train)
    assert (model.transform(test).prediction == (TEST.day.dt.dayofweek >= 5)).all()


def test_the_features_are_the_weekday_month_and_hour():
    model = LDA(featuresCols=["x"], dateCols=["day"]).fit(TRAIN)
    means = dict(zip(model.featureNames, model.means[1], strict=True))
    day = TRAIN.day[TRAIN.label].dt
    assert means["day (weekday)=6 Sat"] == pytest.approx((day.dayofweek == 5).mean())
    assert means["day (month)=02 Feb"] == pytest.approx((day.month == 2).mean())
    assert means["day (hour)=17"] == pytest.approx((day.hour == 17).mean())


def test_dates_that_may_have_the_day_or_the_month_first_are_not_guessed():
    table = TRAIN[TRAIN.day.dt.day <= 12].assign(day=lambda rows: rows.day.dt.strftime("%d/%m/%Y"))
    with pytest.raises(InputError, match="may have the day or the month first"):
        LDA(featuresCols=["x"], dateCols=["day"]).fit(table)


def test_rows_without_the_date_that_auto_found_are_still_scored():
    model = Auto(methods=["qda"], excludeCols=["id"]).fit(TRAIN)
    with pytest.warns(DataWarning, match="no column 'day', so that counts as missing"):
        found = chances(model, TEST.drop(columns="day"))
    np.testing.assert_allclose(found, chances(model, TEST.assign(day=pd.NaT)))


def test_statistics_of_days_with_other_months_merge():
    params = {"featuresCols": ["x"], "dateCols": ["day"]}
    parts = [
        ClassStatistics.compute(rows, **params) for _, rows in TRAIN.groupby(TRAIN.day.dt.month)
    ]
    merged = LDA().fitStatistics(parts[0] + parts[1] + parts[2])
    np.testing.assert_allclose(chances(merged, TEST), chances(LDA(**params).fit(TRAIN), TEST))


def test_drift_names_missing_dates_but_not_the_weekday_of_one_day():
    model = LDA(featuresCols=["x"], dateCols=["day"]).fit(TRAIN)
    assert "day (weekday)" in model.drift(TEST.assign(day=TEST.day.mask(TEST.x > 0))).above(0.25)
    assert "day (weekday)" not in model.drift(TEST[TEST.day.dt.dayofweek == 2]).above(0.25)


@pytest.mark.every_spark
def test_spark_gives_the_same_model(spark):
    rows = TRAIN.assign(day=TRAIN.day.dt.tz_localize("UTC"))
    estimator = LDA(featuresCols=["x"], dateCols=["day"])
    expected = chances(estimator.fit(TRAIN), TRAIN)
    frame = spark.createDataFrame(rows)
    np.testing.assert_allclose(
        collect(estimator.fit(frame).transform(frame), "probability"), expected
    )


@pytest.mark.classic
@pytest.mark.every_spark
@pytest.mark.usefixtures("spark")  # which the jobs then run on
def test_the_jobs_give_the_same_model(tmp_path):
    expected = chances(LDA(featuresCols=["x"], dateCols=["day"]).fit(TRAIN), TRAIN)
    TRAIN.to_csv(tmp_path / "orders.csv", index=False)
    files = ["--input", str(tmp_path / "orders.csv"), "--model", str(tmp_path / "model")]
    assert main(["fit", *files, "--features", "x", "--date-cols", "day"]) == 0
    assert main(["evaluate", *files, "--max-error", "0.12"]) == 0
    np.testing.assert_allclose(chances(DiscriminantModel.load(tmp_path / "model"), TRAIN), expected)


def turning(rows=600):
    """The effect of x fades and turns round."""
    random = np.random.default_rng(0)
    x = random.normal(size=rows)
    label = x * np.linspace(3, -1, rows) + random.normal(size=rows) > 0
    return pd.DataFrame({"x": x, "label": label, "day": pd.date_range("2024-01-01", periods=rows)})


@pytest.mark.parametrize(
    "spelled",
    [lambda day: day, lambda day: day.dt.strftime("%Y-%m-%d"), lambda day: day.rank() - 300],
)
def test_each_fold_is_judged_by_a_model_of_earlier_rows(spelled):
    table = turning()
    lda = LDA(featuresCols=["x"])
    errors = [
        lda.fit(table[:at]).evaluate(table[at : at + 100]).errorRate for at in range(100, 600, 100)
    ]
    shuffled = table.assign(day=spelled(table.day)).sample(frac=1, random_state=0)
    result = DiscriminantTuner(lda, {"shrinkage": [0.0]}, timeCol="day").fit(shuffled)
    assert result.table.errorRate.item() == pytest.approx(np.mean(errors))


def test_in_time_the_automatic_estimate_does_not_trust_neighbouring_rows():
    """Each run of 15 rows has one label and one place, which tells nothing of the next run."""
    random = np.random.default_rng(0)
    X = random.normal(random.normal(size=(30, 12)).repeat(15, axis=0), 0.3)
    table = pd.DataFrame(X).assign(label=(np.arange(450) // 15) % 2)
    table["day"] = pd.date_range("2024-01-01", periods=450)
    auto = Auto(methods=["qda"], dateCols=[])
    assert auto.copy().setExcludeCols(["day"]).fit(table).origin["choice"]["estimated_error"] < 0.1
    assert auto.setTimeCol("day").fit(table).origin["choice"]["estimated_error"] > 0.3


def daily_codes(rows=6000):
    """Few different rows, each of which comes at all times."""
    random = np.random.default_rng(0)
    code = random.integers(0, 12, rows)
    label = (code < 6) ^ (random.random(rows) < 0.1)
    return pd.DataFrame({"code": code, "label": label * 1, "time": np.arange(rows)})


@pytest.mark.parametrize("estimator", [Flexible(), Flexible(refine=True), Auto(methods=["lda"])])
@pytest.mark.parametrize("role", ["timeCol", "groupCol"])
def test_equal_rows_keep_their_own_times_and_groups(estimator, role):
    table = daily_codes().assign(time=lambda rows: rows.time // 100)
    model = estimator.copy().setParams(featuresCols=["code"], **{role: "time"}).fit(table)
    assert model.evaluate(table).logLoss < 0.45  # 0.33 at best, and 0.69 by guessing


@pytest.mark.parametrize(
    "estimator", [Flexible(), Flexible(refine=True), Auto(methods=["lda", "flexible"])]
)
def test_a_first_run_of_time_that_gives_no_model_is_passed_over(estimator):
    random = np.random.default_rng(0)
    label = np.arange(3000) % 2
    x = random.normal(3 * label) * (np.arange(3000) >= 700)
    table = pd.DataFrame({"x": x, "time": range(3000), "label": label})
    model = estimator.copy().setParams(featuresCols=["x"], timeCol="time").fit(table)
    assert model.evaluate(table[700:]).errorRate < 0.1  # 0.067 at best


@pytest.mark.parametrize("estimator", [Flexible(), Auto(methods=["lda"])])
def test_a_table_whose_last_run_alone_gives_a_model_is_refused_for_that(estimator):
    table = pd.DataFrame({"time": range(600), "label": np.arange(600) % 2})
    table["x"] = np.random.default_rng(0).normal(table.label) * (table.time > 550)
    with pytest.raises(InputError, match=r"Before the last run of time .* Fit without timeCol"):
        estimator.copy().setParams(featuresCols=["x"], timeCol="time").fit(table)


def with_late_class(label, gap):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"time": range(900), "label": np.arange(900) % 2 * (label > 1)})
    table.loc[(table.time > (780 if label > 1 else 200)) & (table.time % 2 == 0), "label"] = label
    return table.assign(x=random.normal(table.label * gap))


@pytest.mark.parametrize(
    "estimator", [Flexible(), Flexible(refine=True), Auto(methods=["lda", "flexible"])]
)
@pytest.mark.parametrize("label", [1, 2])
def test_a_class_that_comes_late_is_learnt(estimator, label):
    table = with_late_class(label, gap=2)
    model = estimator.copy().setParams(featuresCols=["x"], timeCol="time").fit(table)
    late = table[table.label == label]
    by_lda = LinearDiscriminantAnalysis().fit(table[["x"]], table.label).predict(late[["x"]])
    assert (model.transform(late).prediction == label).mean() > (by_lda == label).mean() - 0.1


def test_the_tuner_goes_without_a_fold_whose_earlier_rows_have_one_class():
    tuner = DiscriminantTuner(LDA(featuresCols=["x"]), {"shrinkage": [0.0]}, timeCol="time")
    with pytest.warns(DataWarning, match="lack 1 fold, whose training rows have one class"):
        assert tuner.fit(with_late_class(1, gap=4)).table.errorRate.item() < 0.12


@pytest.mark.parametrize("fills", [False, True])
@pytest.mark.parametrize("first", ["01", "03"])
def test_a_month_without_rows_counts_as_the_average_one(first, fills):
    day = pd.date_range(f"2023-{first}-04", periods=56).repeat(10)
    label = (day.month % 2 == 1) ^ (np.arange(len(day)) % 10 == 0)
    lda = LDA(dateCols=["day"], shrinkage=1, fillMissing=fills)
    model = lda.fit(pd.DataFrame({"day": day, "label": label}))
    assert chances(model, pd.DataFrame({"day": ["2023-08-09"]}))[0, 1] == pytest.approx(
        0.5, abs=0.01
    )


def test_batches_may_spell_dates_in_one_order_beside_iso():
    def statistics(rows, form):
        spelled = rows.assign(day=rows.day.dt.strftime(form))
        return ClassStatistics.compute(spelled, featuresCols=["x"], dateCols=["day"])

    merged = statistics(TRAIN, "%Y-%m-%d") + statistics(TEST, "%d/%m/%Y")
    model = LDA().fitStatistics(merged)
    assert model.evaluate(TEST.assign(day=TEST.day.dt.strftime("%d/%m/%Y"))).errorRate < 0.12
    with pytest.raises(InputError, match="day first in one batch, and the month first in another"):
        merged + statistics(orders(seed=2), "%m/%d/%Y")


@pytest.mark.parametrize(("more", "row"), [({}, [0.3]), ({"kind": ["p", "q"] * 300}, [0.3, 1])])
def test_an_array_without_the_date_that_auto_found_is_still_scored(more, row):
    model = Auto(methods=["qda"], excludeCols=["id"]).fit(TRAIN.assign(**more))
    with pytest.warns(DataWarning, match="as missing"):
        expected = chances(model, pd.DataFrame({"x": [0.3], "kind": "q"}))[0]
    with pytest.warns(DataWarning, match="as missing"):
        np.testing.assert_allclose(model.predictProbability(row), expected)


def test_text_that_is_no_date_is_shown():
    model = LDA(featuresCols=["x"], dateCols=["day"]).fit(TRAIN)
    with pytest.raises(InputError, match=r"31/01/2022 \(no date\)"):
        model.transform(TEST.assign(day="31/01/2022"))
