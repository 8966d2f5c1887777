"""What has labels is matched by them, and a value means the same in any unit or container."""

import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ldaspark
from ldaspark import ClassStatistics, DiscriminantTuner, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.cli.main import main
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.features.values import group_keys
from tests.cli.conftest import run_here  # noqa: F401
from tests.helpers import ROOT, blobs, fit, probabilities

pl = pytest.importorskip("polars")

X, y = blobs(120, 2, gap=0.8)
y[:30] = 2
NAMES = np.array(["a", "b", "c"])
TABLE = pd.DataFrame({"u": X[:, 0], "v": X[:, 1], "label": NAMES[y]})
SECONDS = (X[:, 1] * 1000).round()
SITES = np.random.default_rng(0).integers(0, 3, 120)
WITH_SITES = np.column_stack([X[:, 0], SECONDS, SITES == 1, SITES == 2])
EXPECTED = probabilities(fit(LinearMethod(), WITH_SITES, y), WITH_SITES)


def lda(**params):
    return LDA(featuresCols=["u", "v"], **params)


def scores(model, table):
    return np.stack(model.transform(table)["probability"].to_numpy())


def saved(model, folder):
    model.save(folder / "model")
    return ldaspark.load(folder / "model")


def durations(unit):
    return SECONDS.astype("timedelta64[s]").astype(f"timedelta64[{unit}]")


@pytest.mark.parametrize("labels", [NAMES, np.array([1, 2, 3]), np.array([0, 1, 2])])
def test_priors_thresholds_and_costs_go_by_their_index(labels, tmp_path):
    table = TABLE.assign(label=labels[y])
    shares = table.label.value_counts(normalize=True)
    assert shares.index[0] == labels[2]
    in_order = np.bincount(y) / 120
    np.testing.assert_allclose(lda(priors=shares).fit(table).priors, in_order)
    np.testing.assert_allclose(lda(priors="equal").fit(table).setPriors(shares).priors, in_order)

    chances = scores(lda().fit(table), table)
    costs = np.array([[0, 1, 9], [4, 0, 1], [1, 2, 0]])
    labelled = pd.DataFrame(costs, labels, labels).iloc[[2, 0, 1], [1, 2, 0]]
    by_columns = pl.DataFrame(
        costs[::-1, ::-1], [str(label) for label in labels[::-1]], orient="row"
    )
    for params, expected in (
        ({"thresholds": shares}, (chances / in_order).argmax(axis=1)),
        ({"costs": labelled}, (chances @ costs).argmin(axis=1)),
        ({"costs": by_columns}, (chances @ costs).argmin(axis=1)),
        ({"costs": pd.DataFrame(costs)}, (chances @ costs).argmin(axis=1)),
    ):
        model = lda(**params).fit(table)
        model.write().overwrite().save(tmp_path / "model")
        for each in (model, type(model).load(tmp_path / "model")):
            assert (each.transform(table)["prediction"] == labels[expected]).all()
        by_position = {name: costs if name == "costs" else in_order for name in params}
        tuners = [
            DiscriminantTuner(lda(**each), {"shrinkage": [0]}) for each in (params, by_position)
        ]
        pd.testing.assert_frame_equal(*(tuner.fit(table).table for tuner in tuners))


def test_a_series_without_labels_goes_by_position_and_wrong_labels_are_refused():
    assert lda(priors=pd.Series([1, 1, 2])).fit(TABLE).priors.tolist() == [0.25, 0.25, 0.5]
    for param in ("priors", "thresholds"):
        with pytest.raises(InputError, match=f"{param} names 'z'"):
            lda(**{param: pd.Series([1, 1, 2], list("abz"))}).fit(TABLE)
    with pytest.raises(InputError, match="priors must be"):
        lda(priors=pd.Series([1, 1, 2], list("aab")))


# Each list has one column's values in many types. Every three names sort as 0, 1 and 2 do.
NUMBERS = [
    *(
        pd.Series(SECONDS, dtype=dtype)
        for dtype in ("Int64", "Float32", "Sparse[float]", "double[pyarrow]", "category")
    ),
    pd.Series(pd.arrays.SparseArray(SECONDS, fill_value=0)),
    *(pd.Series(durations(unit)) for unit in ("s", "ms", "us", "ns")),
    *(pl.Series(durations(unit)) for unit in ("ms", "us", "ns")),
    *(
        pl.Series(SECONDS).cast(dtype)
        for dtype in (pl.Int16, pl.Int128, pl.Decimal(9, 2), pl.Float32)
    ),
]
DAYS = pd.Series(pd.date_range("2024-01-30", periods=3))
THREE_NAMES = [
    *(pd.Series(NAMES, dtype=dtype) for dtype in (object, "string", "string[pyarrow]", "category")),
    pd.Series([1, 2, "3a"]),
    pd.Series([1, 2, 3], dtype="UInt8"),
    pd.Series(pd.cut([1, 3, 5], [0, 2, 4, 6])),
    pd.Series(pd.period_range("2020-01", periods=3, freq="M")),
    pd.Series(pd.to_timedelta([1, 2, 3], "s")),
    DAYS,
    DAYS.dt.tz_localize("UTC"),
    *(
        pl.Series(NAMES, dtype=dtype)
        for dtype in (pl.String, pl.Categorical, pl.Enum(["c", "a", "b"]))
    ),
    pl.Series([1, 2, 3], dtype=pl.Int128),
    pl.Series(DAYS).cast(pl.Date),
]


@st.composite
def tables(draw):
    library = draw(st.sampled_from([pd, pl]))

    def column(choices):
        return draw(st.sampled_from([each for each in choices if isinstance(each, library.Series)]))

    def named(codes):
        names = column(THREE_NAMES)
        return names.gather(codes) if library is pl else names.take(codes).reset_index(drop=True)

    columns = {"u": X[:, 0], "v": column(NUMBERS), "site": named(SITES), "label": named(y)}
    table = library.DataFrame(columns)
    return table.lazy() if library is pl and draw(st.booleans()) else table


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(tables())
def test_every_type_gives_one_model_and_one_score(table):
    model = lda(categoricalCols=["site"], handleInvalid="skip").fit(table)
    np.testing.assert_allclose(scores(model, table), EXPECTED, atol=1e-9)
    assert model.evaluate(table).errors == (EXPECTED.argmax(axis=1) != y).sum()


@pytest.mark.parametrize(
    ("index", "texts"),
    [
        (4, ["1", "2", "3a"]),
        (6, ["(0, 2]", "(2, 4]", "(4, 6]"]),
        (7, ["2020-01", "2020-02", "2020-03"]),
        (9, ["2024-01-30", "2024-01-31", "2024-02-01"]),
    ],
)
def test_labels_and_levels_are_taken_as_they_print(index, texts):
    names = THREE_NAMES[index]
    table = TABLE.assign(label=names.take(y).array, site=names.take(SITES).array)
    model = lda(categoricalCols=["site"], priors=table.label.value_counts()).fit(table)
    assert model.classes == texts
    assert model.featureNames[2:] == [f"site={text}" for text in texts[1:]]


def test_a_period_is_still_a_number_as_a_feature():
    months = THREE_NAMES[7].take(SITES).array
    assert lda().fit(TABLE.assign(v=months)).means[:, 1] == pytest.approx([601] * 3, abs=0.5)


def test_polars_rows_are_skipped_beside_text_and_very_long_integers(run_here):  # noqa: F811
    table = pl.from_pandas(TABLE.assign(u=TABLE.u.mask(TABLE.index == 3))).with_columns(
        pl.col("label").cast(pl.Categorical),
        note=pl.lit("text"),
        tags=pl.lit(["a", "b"]),
        long=pl.lit(2**127 - 1, pl.Int128),
    )
    scored = lda(handleInvalid="skip").fit(table).transform(table).to_pylist()
    assert len(scored) == 119
    assert [scored[0][name] for name in ("note", "tags", "long")] == [
        "text",
        ["a", "b"],
        str(2**127 - 1),
    ]
    table.drop("long").write_ipc("rows.feather")
    assert main(["fit", "--input", "rows.feather", "--model", "model"]) == 0
    assert ldaspark.load("model").classes == ["a", "b", "c"]


def test_a_duration_is_seconds_in_any_unit_and_bare_integers_are_refused(tmp_path):
    model = lda().fit(TABLE.assign(v=durations("ns")))
    expected = scores(lda().fit(TABLE.assign(v=SECONDS)), TABLE.assign(v=SECONDS))
    local = saved(model, tmp_path)
    for values in (durations("s"), durations("us"), SECONDS):
        for table in (TABLE.assign(v=values), pa.table(TABLE.assign(v=values))):
            np.testing.assert_allclose(scores(model, table), expected)
            np.testing.assert_allclose(local.predict_proba(table), expected)
    for score in (model.transform, local.predict):
        with pytest.raises(InputError, match="'v' was a duration at the fit"):
            score(TABLE.assign(v=SECONDS.astype(int)))


@pytest.mark.parametrize("format", "12")
def test_a_stored_model_keeps_reading_ticks(format):
    path = ROOT / "tests" / "formats" / format
    model = ldaspark.QuadraticDiscriminantAnalysisModel.load(path / "qda")
    numbers = pd.DataFrame(np.arange(12).reshape(4, 3) % 5, columns=list("abc"))
    ticks = numbers.assign(a=numbers.a.astype("timedelta64[ms]"))
    assert (scores(model, ticks) == scores(model, numbers)).all()
    assert (ldaspark.load(path / "qda").predict_proba(ticks) == scores(model, numbers)).all()
    new = ClassStatistics.compute(
        ticks.assign(kind="cat"), featuresCols=list("abc"), labelCol="kind"
    )
    with pytest.raises(InputError, match="duration 'a' in seconds"):
        ClassStatistics.load(path / "statistics") + new


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_a_series_is_matched_by_name_whatever_its_index_holds(dtype, tmp_path):
    model = lda().fit(TABLE)
    row = pd.Series(X[0, ::-1], pd.Index(["v", "u"], dtype=dtype))
    expected = scores(model, TABLE[:1])
    np.testing.assert_allclose(saved(model, tmp_path).predict_proba(row), expected)
    np.testing.assert_allclose(model.predictProbability(row), expected[0])


def test_a_masked_cell_is_missing(tmp_path):
    local = saved(lda().fit(TABLE), tmp_path)
    assert (local.predict(np.ma.array(X)) == local.predict(X)).all()
    with pytest.raises(InputError, match="a null or NaN in 1 row"):
        local.predict(np.ma.masked_equal(X, X[5, 1]))


def test_sparse_columns_stay_sparse(tmp_path):
    random = np.random.default_rng(0)
    matrix = sparse.random(40_000, 400, 0.004, "csc", random_state=random)
    table = pd.DataFrame(
        {
            f"x{j}": pd.arrays.SparseArray(matrix[:, [j]].toarray()[:, 0], fill_value=0)
            for j in range(400)
        }
    )
    labels = random.integers(0, 2, 40_000)
    table = table.assign(x7=random.normal(size=40_000) + labels, label=labels)
    estimator = LDA(featuresCols=[f"x{j}" for j in range(400)])
    tracemalloc.start()
    model = estimator.fit(table)
    found = saved(model, tmp_path).predict_proba(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 400 * 8 / 4

    dense = table.drop(columns="label").to_numpy(float)
    np.testing.assert_allclose(
        found, probabilities(fit(LinearMethod(), dense, labels), dense), atol=1e-9
    )
    np.testing.assert_allclose(scores(model, table[:50]), found[:50])
    with pytest.raises(InputError, match="'x9' has a null or NaN in 1 row"):
        estimator.fit(
            table.assign(x9=pd.arrays.SparseArray(np.r_[np.nan, np.zeros(39_999)], fill_value=0))
        )


def test_the_calls_of_scikit_learn_get_the_right_call():
    model = lda().fit(TABLE)
    for call, message in (
        (lambda: lda().fit(X, y), r"not X and y.*\.assign\(label=y\)"),
        (lambda: lda().fit(TABLE[["u", "v"]], TABLE.label), "not X and y"),
        (lambda: lda().fit(TABLE, y.tolist()), "not X and y"),
        (lambda: lda().fit(X), "in one table"),
        (lambda: lda().fit("file.csv"), r"read_csv\('file.csv'\)"),
        (lambda: model.evaluate(TABLE, y), "not X and y"),
        (lambda: model.predict(TABLE), r"model\.transform\(table\)"),
        (lambda: model.predictProbability(X), r"model\.transform\(table\)"),
    ):
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(
    "values",
    [
        ["", "ab", "ba"],
        [b"\xff", b"\x00", b"\x00\x00"],
        [2**60, 2**60 + 1, -1],
        [0.5, 1.0, 1e30],
        DAYS,
        [[1, 2], [2, 1], []],
        [{"a": 1, "b": 2}, {"a": 2, "b": 1}, {"a": 1, "b": None}],
    ],
)
def test_groups_of_any_type_have_a_key_each(values):
    column = pa.array(values).take([0, 0, 1, 2, 1, None])
    keys, is_missing = group_keys(column[1:])
    assert is_missing.tolist() == [False] * 4 + [True]
    assert len(set(keys[:3])) == 3 and keys[1] == keys[3] and keys[0] == group_keys(column)[0][0]
