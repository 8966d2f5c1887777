"""Days whose levels come and go add up to one fit, and with a half-life to the weighted one."""

import numpy as np
import pandas as pd
import pytest

from ldaspark import ClassStatistics, DataWarning, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA
from tests.frames import FLIGHT_COLUMNS, assert_same_model, flight_day
from tests.helpers import real_path

DAYS = [flight_day(number) for number in range(30)]
COLUMNS = {**FLIGHT_COLUMNS, "fillMissing": True}


def with_half_life(slices, half_life):
    ages = range(len(slices))[::-1]
    return sum(
        each.decayed(0.5 ** (age / half_life)) for each, age in zip(slices, ages, strict=True)
    )


def weighted(days, half_life):
    ages = range(len(days))[::-1]
    pairs = zip(days, ages, strict=True)
    return pd.concat([day.assign(weight=0.5 ** (age / half_life)) for day, age in pairs])


@pytest.fixture(scope="module")
def slices():
    return [ClassStatistics.compute(day, **COLUMNS) for day in DAYS]


def test_thirty_days_give_the_model_of_one_fit(slices):
    assert len({tuple(each.featureNames) for each in slices}) > 10
    merged = LDA().fitStatistics(sum(slices))
    whole = LDA(**COLUMNS).fit(pd.concat(DAYS))
    assert merged.featureNames == whole.featureNames
    assert_same_model(merged, whole, 1e-9)


def test_a_half_life_gives_the_weighted_fit_with_its_tests_and_shrinkage(slices):
    statistics = with_half_life(slices, 4)
    pooled = [ClassStatistics.compute(day, perClass=False, **COLUMNS) for day in DAYS]
    table = weighted(DAYS, 4)
    by_weights = {**COLUMNS, "weightCol": "weight", "weightKind": "relative"}
    merged = LDA(shrinkage="auto").fitStatistics(with_half_life(pooled, 4))
    whole = LDA(shrinkage="auto", **by_weights).fit(table)
    assert_same_model(merged, whole, 1e-9)
    assert merged.fittedShrinkage == pytest.approx(whole.fittedShrinkage, rel=1e-9)
    for name, table_of_merged in merged.summary.tables().items():
        pd.testing.assert_frame_equal(table_of_merged, whole.summary.tables()[name], atol=1e-8)

    by_class = table.groupby("label").weight
    kish = by_class.sum() ** 2 / by_class.apply(lambda weights: weights @ weights)
    np.testing.assert_allclose(statistics._state.moments.effective_rows, kish)
    np.testing.assert_allclose(
        QDA(pooling=0.5).fitStatistics(statistics).covariances,
        QDA(pooling=0.5, **by_weights).fit(table).covariances,
        atol=1e-9,
    )


@pytest.mark.slow
def test_thirty_days_of_real_flights():
    flights = pd.read_csv(real_path("tables", "flights_train.csv.gz"), nrows=9000)
    days = [flights[start : start + 300] for start in range(0, 9000, 300)]
    texts = [name for name in flights.select_dtypes(exclude="number") if name != "label"]
    numbers = [name for name in flights.select_dtypes("number") if name != "label"]
    columns = {"featuresCols": numbers, "categoricalCols": texts, "fillMissing": True}
    slices = [ClassStatistics.compute(day, **columns) for day in days]
    assert slices[0].compare(slices[1]).newLevels
    lda = LDA(shrinkage=0.01)
    one_fit = lda.copy().setParams(**columns)
    assert_same_model(lda.fitStatistics(sum(slices)), one_fit.fit(pd.concat(days)), 1e-9)
    one_fit.setParams(weightCol="weight", weightKind="relative")
    faded = lda.fitStatistics(with_half_life(slices, 7))
    assert_same_model(faded, one_fit.fit(weighted(days, 7)), 1e-9)


def test_frequencies_still_count_rows_once_they_fade():
    counted = [day.assign(times=1 + np.arange(len(day)) % 3) for day in DAYS[:2]]
    params = {**COLUMNS, "weightCol": "times", "weightKind": "frequency"}
    first, second = (ClassStatistics.compute(day, **params) for day in counted)
    lda = LDA(shrinkage="auto", weightKind="frequency")
    repeated = weighted([day.loc[day.index.repeat(day.times)] for day in counted], 1)
    whole = LDA(shrinkage="auto", **COLUMNS, weightCol="weight", weightKind="relative")
    assert_same_model(lda.fitStatistics(first.decayed(0.5) + second), whole.fit(repeated), 1e-9)

    doubtful = {**COLUMNS, "weightCol": "times"}
    with pytest.warns(DataWarning, match="taken as frequencies"):
        faded = ClassStatistics.compute(counted[0], **doubtful).decayed(0.5)
    with pytest.raises(InputError, match="weightKind comes too late"):
        lda.fitStatistics(faded)


def test_a_class_that_fades_for_ever_leaves_the_others_as_they_are():
    numbers = {"featuresCols": ["distance", "hour"]}
    old = ClassStatistics.compute(DAYS[0].assign(label="gone"), **numbers)
    for day in DAYS[1:6]:
        old = old.decayed(1e-90) + ClassStatistics.compute(day, **numbers)
    model = QDA().fitStatistics(old)
    assert model.classes[0] == "gone"
    np.testing.assert_allclose(model.covariances[0], DAYS[0][["distance", "hour"]].cov())
    np.testing.assert_allclose(
        np.stack(model.transform(DAYS[9]).probability)[:, 1:],
        np.stack(QDA(**numbers).fit(DAYS[5]).transform(DAYS[9]).probability),
    )


def test_decayed_statistics_are_stored_and_still_the_same_rows(slices, tmp_path):
    slices[0].decayed(0.5).decayed(0.5).save(tmp_path / "old")
    old = ClassStatistics.load(tmp_path / "old")
    np.testing.assert_allclose(old.counts, DAYS[0].groupby("label").size() / 4)
    assert old.origin["rows"] == len(DAYS[0])
    with pytest.raises(InputError, match="given twice"):
        old + slices[0]
    for factor in (0, 1.5, float("nan")):
        with pytest.raises(InputError, match="factor must be above 0 and at most 1"):
            old.decayed(factor)


def test_drift_names_new_and_lost_levels(slices):
    drift = slices[0].compare(slices[12])
    for name in ("carrier", "destination"):
        before, after = (set(DAYS[day][name].dropna()) for day in (0, 12))
        assert drift.newLevels[name] == tuple(sorted(after - before))
        assert drift.lostLevels[name] == tuple(sorted(before - after))
    assert slices[0].compare(slices[0]).newLevels == {}
