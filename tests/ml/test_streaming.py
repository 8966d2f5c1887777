"""A stream's model is that of one fit on all its rows, whatever happens between the batches."""

import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ldaspark
from ldaspark import InputError, LinearDiscriminantAnalysisModel
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA
from ldaspark.files.locating import locate
from ldaspark.ml import streaming
from ldaspark.store.folders import FileFolder
from tests.frames import FLIGHT_COLUMNS, assert_same_model, flight_day, write_parquet
from tests.helpers import ROOT

# Early batches are too small to have every level in every class.
pytestmark = pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")

lda = LDA(**FLIGHT_COLUMNS, fillMissing=True, shrinkage=0.01)
FIRST = flight_day(0)
BATCHES = [
    FIRST[:0],
    FIRST[FIRST.label == "late"],
    FIRST[FIRST.label == "on time"],
    FIRST[:0],
    flight_day(7),
    flight_day(7),
    flight_day(11).assign(carrier=None),
]


@pytest.fixture
def learner(tmp_path, monkeypatch):
    """Gives the function that Spark would call, which here takes pandas' tables."""
    monkeypatch.setattr(streaming, "is_classic", lambda _: True)
    monkeypatch.setattr(streaming, "folder_at", lambda path, _: FileFolder(locate(path)))

    def learner_for(estimator=lda, half_life=None):
        settings = streaming._settings(estimator, SimpleNamespace(dtypes=[]), half_life)
        learner = streaming._Learner(estimator, str(tmp_path), half_life, settings)

        def learn(table, number):
            table = table.astype({"carrier": "string", "destination": "string", "label": "string"})
            object.__setattr__(table, "sparkSession", None)
            object.__setattr__(table, "count", table.__len__)
            learner.learn(table, number)

        return learn

    return learner_for


def saved(path):
    return LinearDiscriminantAnalysisModel.load(path / "model")


def test_empty_equal_and_repeated_batches_and_new_classes_and_levels(learner, tmp_path):
    for number, batch in enumerate(BATCHES):
        learner()(batch, number)
        learner()(batch, number)
        assert (tmp_path / "model").exists() == (number >= 2)
    whole = pd.concat(BATCHES)
    assert_same_model(saved(tmp_path), lda.fit(whole), 1e-9)
    assert saved(tmp_path).origin["rows"] == len(whole)


def test_a_half_life_counts_batches(learner, tmp_path):
    for number, batch in enumerate(BATCHES):
        learner(half_life=2)(batch, number)
    table = pd.concat([batch.assign(weight=2 ** (n / 2)) for n, batch in enumerate(BATCHES)])
    weighted = lda.copy().setParams(weightCol="weight", weightKind="relative")
    assert_same_model(saved(tmp_path), weighted.fit(table), 1e-9)


def test_a_batch_of_invalid_rows_stops_the_stream_until_they_are_skipped(learner, tmp_path, caplog):
    strict = LDA(featuresCols=["distance", "hour"])
    learner(strict)(FIRST, 0)
    with pytest.raises(InputError, match="handleInvalid='skip'"):
        learner(strict)(FIRST.assign(hour=np.nan), 1)
    lenient = strict.copy().setHandleInvalid("skip")
    learner(lenient)(FIRST.assign(hour=np.nan), 1)
    assert "all 150 rows are invalid" in caplog.text
    learner(lenient)(flight_day(1), 2)
    assert_same_model(saved(tmp_path), strict.fit(pd.concat([FIRST, flight_day(1)])))


def test_skipped_rows_count_also_those_of_a_batch_that_has_no_other(learner, tmp_path):
    lenient = LDA(featuresCols=["distance", "hour"], handleInvalid="skip")
    batches = [FIRST[:7].assign(hour=np.nan), FIRST, FIRST[:5].assign(hour=np.inf)]
    for number, batch in enumerate(batches):
        learner(lenient)(batch, number)
    origin = saved(tmp_path).origin
    assert (origin["rows"], origin["skipped_rows"], origin["invalid"]) == (150, 12, {"hour": 12})


def test_a_batch_that_is_all_skipped_counts_among_the_weights(learner, tmp_path):
    lenient = LDA(featuresCols=["distance", "hour"], handleInvalid="skip", weightCol="w")
    for number, batch in enumerate([FIRST, FIRST[:30].assign(hour=np.nan), FIRST]):
        learner(lenient.setWeightKind("frequency"))(batch.assign(w=2), number)
    expected = {"rows": 600, "skipped_rows": 60, "invalid": {"hour": 60}}
    assert saved(tmp_path).origin["weights"] == expected


TWO_CLASSES = FIRST.drop_duplicates("label")[:2]
ODD_BATCHES = {
    "a class has only an invalid row": (TWO_CLASSES.assign(hour=[1.0, np.nan]), 1),
    "one row": (TWO_CLASSES[:1], 1),
    "no labels": (TWO_CLASSES.assign(label=None), 0),
    "a huge number": (TWO_CLASSES.assign(hour=[1.0, 1e200]), 1),
    "a negative weight": (TWO_CLASSES.assign(weight=[1.0, -1.0]), 1),
    "no weight": (TWO_CLASSES.assign(weight=0.0), 0),
}


@pytest.mark.parametrize("name", ODD_BATCHES)
def test_no_batch_stops_a_stream_that_skips(learner, tmp_path, name):
    odd, valid = ODD_BATCHES[name]
    lenient = LDA(featuresCols=["distance", "hour"], weightCol="weight", handleInvalid="skip")
    batches = [FIRST, odd, flight_day(1)]
    for number, batch in enumerate(batches):
        learner(lenient)(batch.assign(weight=batch.get("weight", 1.0)), number)
    whole = pd.concat([FIRST, odd[:valid], flight_day(1)]).assign(weight=1.0)
    assert_same_model(saved(tmp_path), lenient.fit(whole))


@pytest.mark.parametrize("first", [["0", "0"], [None, None]])
def test_a_unit_may_first_come_in_a_later_batch(learner, tmp_path, first):
    priced = LDA(featuresCols=["hour", "price"], fillMissing=True, handleInvalid="skip")
    batches = [
        TWO_CLASSES.assign(price=pd.array(first, "string")),
        FIRST.assign(price=FIRST.distance.map("${:.0f}".format)),
    ]
    for number, batch in enumerate(batches):
        learner(priced)(batch, number)
    assert_same_model(saved(tmp_path), priced.fit(pd.concat(batches)), 1e-9)


def test_a_first_batch_with_too_many_levels_is_set_aside(learner, tmp_path):
    lenient = LDA(featuresCols=["hour"], categoricalCols=["carrier"], handleInvalid="skip")
    wide = flight_day(1, 9000)
    learner(lenient)(wide.assign(carrier=wide.id.astype(str)), 0)
    learner(lenient)(FIRST, 1)
    assert_same_model(saved(tmp_path), lenient.fit(FIRST))
    assert saved(tmp_path).origin["skipped_rows"] == 9000


@pytest.mark.parametrize("estimator", [LDA(priors=[1, 2, 3]), QDA()], ids=["priors", "qda"])
def test_a_mistyped_class_does_not_freeze_the_model(learner, tmp_path, estimator):
    estimator = estimator.copy().setFeaturesCols(["distance", "hour"])
    for number, batch in enumerate([FIRST, FIRST[:1].assign(label="lat"), flight_day(1)]):
        learner(estimator)(batch, number)
    expected = estimator.fit(pd.concat([FIRST, flight_day(1)])).transform(FIRST).probability
    found = ldaspark.load(tmp_path / "model").predict_proba(FIRST)
    np.testing.assert_allclose(found, np.stack(expected), atol=1e-9)


def test_a_huge_number_is_no_part_of_a_fill(learner, tmp_path):
    filling = LDA(featuresCols=["distance", "hour"], fillMissing=True, handleInvalid="skip")
    rows = FIRST.assign(hour=[1e300, np.nan, *FIRST.hour[2:]])
    learner(filling)(rows, 0)
    assert_same_model(saved(tmp_path), filling.fit(rows[1:]))


def test_a_batch_that_comes_again_with_more_rows_has_them_all(learner, tmp_path):
    learn = learner()
    learn(FIRST, 0)
    learn(flight_day(1), 1)
    learn(pd.concat([flight_day(1), flight_day(2)]), 1)
    assert_same_model(saved(tmp_path), lda.fit(pd.concat(map(flight_day, range(3)))), 1e-9)


def test_a_checkpoint_that_does_not_suit_the_state_is_refused(learner, tmp_path):
    learn = learner()
    learn(flight_day(5), 0)
    learn(FIRST, 0)  # a new checkpoint's first batch takes the place of the old one's
    assert_same_model(saved(tmp_path), lda.fit(FIRST))
    learn(FIRST, 1)
    for number in (0, 3):
        with pytest.raises(InputError, match=f"batch {number}, but .* is ready for batch 2"):
            learn(FIRST, number)


def test_the_state_does_not_grow_and_a_reader_always_finds_a_whole_model(learner, tmp_path):
    learn = learner(half_life=3)
    learn(FIRST, 0)
    seen = []
    is_done = threading.Event()

    def read():
        while not is_done.is_set():
            try:
                seen.append(ldaspark.load(tmp_path / "model").classes)
            except Exception as error:
                seen.append(error)

    reader = threading.Thread(target=read)
    reader.start()
    sizes = []
    for number in range(1, 25):
        learn(FIRST, number)
        sizes.append([file.stat().st_size for file in tmp_path.rglob("*") if file.is_file()])
    is_done.set()
    reader.join()
    assert set(map(str, seen)) == {str(["late", "on time", "very late"])}
    assert len(sizes[-1]) == len(sizes[0])
    assert sum(sizes[-1]) < 1.05 * sum(sizes[0])


@pytest.mark.parametrize("format", "34")
def test_a_stored_state_goes_on(tmp_path, format):
    shutil.copytree(ROOT / "tests/formats" / format / "stream/state", tmp_path / "state")
    plain = LDA(featuresCols=["distance", "hour"])
    stream = SimpleNamespace(
        dtypes=[("distance", "double"), ("hour", "double"), ("label", "string")]
    )
    learner = streaming._Learner(
        plain, str(tmp_path), None, streaming._settings(plain, stream, None)
    )
    state = learner.load(FileFolder(locate(tmp_path / "state")))
    found = plain.fitStatistics(ldaspark.ClassStatistics(state.statistics))
    assert_same_model(found, plain.fit(flight_day(2, 90)))


def stream_of(spark, folder, **options):
    schema = (
        "id long, distance double, hour double, wind double, carrier string, destination string, "
        "label string"
    )
    return spark.readStream.schema(schema).options(**options).parquet(str(folder))


@pytest.mark.slow
@pytest.mark.every_spark
def test_a_stream_restarts_and_refuses_changes(spark, tmp_path):
    path = tmp_path / "learnt"
    (tmp_path / "rows").mkdir()
    stream = stream_of(spark, tmp_path / "rows", maxFilesPerTrigger=1)

    def run(*days):
        for day in days:
            write_parquet(tmp_path / "rows" / f"{day}.parquet", flight_day(day))
        lda.fitStream(stream, path).trigger(availableNow=True).start().awaitTermination()

    run(0, 6)
    for commit in (path / "checkpoint" / "commits").glob("*1*"):  # so that Spark repeats batch 1
        commit.unlink()
    shutil.rmtree(path / "model")
    run(13)
    run()
    assert_same_model(saved(path), lda.fit(pd.concat(map(flight_day, (0, 6, 13)))), 1e-9)
    assert len([file for file in (path / "state").rglob("*") if file.suffix == ".json"]) == 1

    for estimator, changed, half_life, message in (
        (lda.copy().setShrinkage(0.5), stream, None, "shrinkage was 0.01, and is now 0.5"),
        (QDA(**FLIGHT_COLUMNS), stream, None, "was LinearDiscriminantAnalysis, and is now Quad"),
        (lda, stream, 3, "halfLife was null, and is now 3.0"),
        (lda, stream.drop("wind"), None, "the column 'wind' was double, and is now absent"),
        (LDA(robust=True), stream, None, "needs to reread the rows"),
        (LDA(categoricalCols="auto"), stream, None, "name them in categoricalCols"),
        (lda, FIRST, None, "takes a streaming DataFrame"),
    ):
        with pytest.raises(InputError, match=message):
            estimator.fitStream(changed, path, half_life)


@pytest.mark.slow
@pytest.mark.every_spark
def test_a_checkpoint_that_is_put_back_by_a_batch_loses_no_row(spark, tmp_path):
    path = tmp_path / "learnt"

    def run(day):
        write_parquet(tmp_path / "rows" / f"{day}.parquet", flight_day(day, 50))
        stream = stream_of(spark, tmp_path / "rows")
        lda.fitStream(stream, path).trigger(availableNow=True).start().awaitTermination()

    run(0)
    shutil.copytree(path / "checkpoint", tmp_path / "backup")
    run(1)
    shutil.rmtree(path / "checkpoint")
    shutil.copytree(tmp_path / "backup", path / "checkpoint")
    run(2)
    assert saved(path).origin["rows"] == 150


@pytest.mark.slow
@pytest.mark.every_spark
def test_a_stream_with_a_state_of_its_own_restarts_without_its_last_commit(spark, tmp_path):
    path = tmp_path / "learnt"

    def run(name, *days):
        write_parquet(tmp_path / "rows" / f"{name}.parquet", pd.concat(map(flight_day, days)))
        stream = stream_of(spark, tmp_path / "rows").dropDuplicates(["id"])
        lda.fitStream(stream, path).trigger(availableNow=True).start().awaitTermination()

    run("first", 0)
    run("second", 0, 1)
    for commit in (path / "checkpoint" / "commits").glob("*1*"):
        commit.unlink()
    run("third", 1, 2)
    run("fourth", 2)
    assert_same_model(saved(path), lda.fit(pd.concat(map(flight_day, range(3)))), 1e-9)
