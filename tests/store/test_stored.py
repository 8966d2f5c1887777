"""The stored form, and scoring from it without Spark."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ldaspark
from ldaspark import InputError
from ldaspark.files.locating import locate
from ldaspark.store import stored
from ldaspark.store.folders import FileFolder
from tests.helpers import ROOT

# Written by the release that introduced each format. These files are never written again.
FORMATS = ROOT / "tests" / "formats"
EXPECTED = json.loads((FORMATS / "1" / "expected.json").read_text())
ROWS = pd.DataFrame(EXPECTED["rows"])


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(FORMATS / "1" / "lda", tmp_path / "model")


def test_every_format_has_its_files():
    assert {int(path.name) for path in FORMATS.iterdir()} == set(
        range(1, stored.FORMAT_VERSION + 1)
    )


def expected_of(format):
    expected = json.loads((FORMATS / format / "expected.json").read_text())
    return pd.DataFrame(expected["rows"]), expected["probabilities"]


@pytest.mark.parametrize(
    ("format", "name"), [(f, name) for f in "123" for name in expected_of(f)[1]]
)
def test_a_stored_model_scores_as_it_did(format, name):
    local, (rows, expected) = ldaspark.load(FORMATS / format / name), expected_of(format)
    np.testing.assert_allclose(local.predict_proba(rows), expected[name], atol=1e-12)
    assert "Class centroids" in str(local.summary)
    content = stored.load(FileFolder(locate(FORMATS / format / name)))
    assert (
        getattr(ldaspark, content.class_name).load(FORMATS / format / name).getLabelCol() == "kind"
    )


@pytest.mark.parametrize(
    ("format", "name"), [(f, name) for f in "123" for name in expected_of(f)[1]]
)
def test_a_stored_model_tells_drift(format, name):
    model = ldaspark.DiscriminantModel.load(FORMATS / format / name)
    rows = pd.concat([expected_of(format)[0]] * 3)
    column = model.featureNames[0]
    assert column in model.drift(rows.assign(**{column: rows[column] + 100})).above(0.25)
    assert model.drift(expected_of(format)[0]).worst < 0.25


@pytest.mark.parametrize("format", "123")
def test_stored_statistics_and_an_estimator_still_fit(format):
    statistics = ldaspark.ClassStatistics.load(FORMATS / format / "statistics")
    estimator = ldaspark.QuadraticDiscriminantAnalysis.load(FORMATS / format / "estimator")
    rows, expected = expected_of(format)
    found = estimator.fitStatistics(statistics)._rule.classify(rows[["a", "b", "c"]].to_numpy())[1]
    np.testing.assert_allclose(found, expected["qda"], atol=1e-10)


@pytest.mark.parametrize("formats", ["12", "13", "23"])
def test_statistics_of_any_two_formats_merge_and_compare(formats, tmp_path):
    old, new = (ldaspark.ClassStatistics.load(FORMATS / f / "statistics") for f in formats)
    for both in (old + new, new + old):
        assert both.counts.sum() == pytest.approx(old.counts.sum() + new.counts.sum())
        np.testing.assert_allclose(
            both.counts @ both.means, old.counts @ old.means + new.counts @ new.means
        )
        assert ldaspark.LinearDiscriminantAnalysis().fitStatistics(both).summary.manova
    both.save(tmp_path / "both")
    drift = ldaspark.ClassStatistics.load(tmp_path / "both").compare(old)
    assert drift == both.compare(old)
    assert old.compare(new).means == pytest.approx(new.compare(old).means)


@pytest.mark.parametrize("method", ["lda", "qda", "centroids"])
def test_a_stored_segmented_model_scores_as_it_did(method):
    expected = json.loads((FORMATS / "3" / "expected-segmented.json").read_text())
    rows = pd.DataFrame(expected["rows"])
    wanted = np.array(expected["probabilities"][method])
    path = FORMATS / "3" / f"segmented-{method}"
    np.testing.assert_allclose(ldaspark.load(path).predict_proba(rows), wanted, atol=1e-12)
    one = ldaspark.SegmentedDiscriminantAnalysisModel.load(path).modelFor(rows.carrier[0])
    np.testing.assert_allclose(one.transform(rows).probability[0], wanted[0], atol=1e-10)


def test_a_folder_that_is_replaced_while_it_is_read_is_read_again(model, monkeypatch):
    line = FileFolder(locate(model)).read_metadata()
    replaced = [line.replace('"timestamp": ', f'"timestamp": {n}') for n in range(1, 9)]
    found = iter([None, *replaced, line])
    monkeypatch.setattr(FileFolder, "read_metadata", lambda _: next(found))
    expected = EXPECTED["probabilities"]["lda"]
    np.testing.assert_allclose(ldaspark.load(model).predict_proba(ROWS), expected, atol=1e-12)


def test_a_folder_that_is_missed_between_two_renames_is_sought_again(model, monkeypatch):
    places = iter([locate(f"{model}-put-aside-and-gone")])
    monkeypatch.setattr("ldaspark.store.folders.last_version", lambda place: next(places, place))
    expected = EXPECTED["probabilities"]["lda"]
    np.testing.assert_allclose(ldaspark.load(model).predict_proba(ROWS), expected, atol=1e-12)


def test_load_does_not_import_spark(model):
    code = "import sys, ldaspark; ldaspark.load(sys.argv[1]); assert 'pyspark' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, model], check=True)


def test_arrays_single_rows_and_frames_are_scored_alike():
    local = ldaspark.load(FORMATS / "1" / "qda")
    X = ROWS[local.featureNames].to_numpy()
    assert (local.predict(X) == local.predict(ROWS[ROWS.columns[::-1]])).all()
    assert local.predict(X[0]) == local.predict(X)[0] and local.predict_proba(X[:0]).shape == (0, 3)
    for bad, message in (
        (X[:, :2], "takes 3 features"),
        (X * np.nan, "null or NaN"),
        (ROWS[["a"]], "no column 'b'"),
    ):
        with pytest.raises(InputError, match=message):
            local.predict(bad)
    with pytest.raises(InputError, match="without a projection"):
        local.transform(X)


def edit(folder, part, change):
    path = next((folder / part).iterdir())
    path.write_bytes(change(path.read_bytes()))


def change_a_value(folder):
    path = next((folder / "data").iterdir())
    rows = pq.read_table(path).to_pylist()
    rows[0]["values"][0] += 1e-9
    pq.write_table(pa.Table.from_pylist(rows), path)


DAMAGE = {
    "no data": (
        lambda f: shutil.rmtree(f / "data"),
        "LinearDiscriminantAnalysisModel, but its data are missing",
    ),
    "no metadata": (lambda f: shutil.rmtree(f / "metadata"), "has no metadata"),
    "no folder": (shutil.rmtree, "does not exist"),
    "cut data": (lambda f: edit(f, "data", lambda b: b[:-9]), "unreadable"),
    "cut metadata": (lambda f: edit(f, "metadata", lambda b: b[:200]), "metadata is cut short"),
    "a changed value": (change_a_value, "altered"),
    "a changed class": (
        lambda f: edit(f, "metadata", lambda b: b.replace(b'"cat"', b'"rat"')),
        "altered",
    ),
    "a newer format": (
        lambda f: edit(f, "metadata", lambda b: b.replace(b'"format": 1', b'"format": 99')),
        "format 99.*Upgrade",
    ),
    "another library's": (
        lambda f: edit(f, "metadata", lambda _: b'{"class": "a.PipelineModel"}'),
        r"PipelineModel\.load",
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_folder_gets_a_clear_refusal(model, damage):
    do, message = DAMAGE[damage]
    do(model)
    with pytest.raises(InputError, match=message):
        ldaspark.load(model)


def test_statistics_are_not_a_model():
    with pytest.raises(InputError, match=r"ClassStatistics\.load"):
        ldaspark.load(FORMATS / "1" / "statistics")


def test_overwriting_spares_a_file_that_someone_put_in_the_folder(model):
    (model / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"also holds 'notes\.txt'"):
        stored.save(
            stored.load(FileFolder(locate(model))), FileFolder(locate(model)), overwrite=True
        )


@pytest.mark.parametrize(
    "path", ["3/flexible", "3/scaled", "3/raw-statistics", "4/spelled", "4/spelled-statistics"]
)
def test_stored_fills_levels_units_curves_and_scores_still_hold(path):
    format, name = path.split("/")
    expected = json.loads((FORMATS / format / "expected-raw.json").read_text())
    rows = pd.DataFrame(expected["rows"])
    if name.endswith("statistics"):
        statistics = ldaspark.ClassStatistics.load(FORMATS / path)
        model = ldaspark.LinearDiscriminantAnalysis().fitStatistics(statistics)
        found = np.stack(model.transform(rows).probability)
    else:
        found = ldaspark.load(FORMATS / path).predict_proba(rows)
    np.testing.assert_allclose(found, expected["probabilities"][name], atol=1e-10)


def test_stored_dates_refinement_and_borrowing_still_hold():
    expected = json.loads((FORMATS / "4" / "expected.json").read_text())
    for name, probabilities in expected["probabilities"].items():
        found = ldaspark.load(FORMATS / "4" / name).predict_proba(pd.DataFrame(expected["rows"]))
        np.testing.assert_allclose(found, probabilities, atol=1e-10)
    pooled = ldaspark.SegmentedDiscriminantAnalysisModel.load(FORMATS / "4" / "pooled")
    assert pooled.segments.borrowed.between(0, 1, "neither").all()


def test_a_stored_model_keeps_its_held_out_rows():
    expected = json.loads((FORMATS / "4" / "expected-held-out.json").read_text())
    local = ldaspark.load(FORMATS / "4" / "held-out")
    assert local.predict_set(expected["rows"]) == expected["sets"]
    np.testing.assert_allclose(local.novelty(expected["rows"]), expected["novelty"], atol=1e-12)
