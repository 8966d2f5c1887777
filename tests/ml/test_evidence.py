"""An effect is as large as its evidence: for rare levels, blanks, codes and copies."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import ldaspark
from ldaspark import AutoDiscriminantAnalysis as Auto
from ldaspark import DataWarning, DiscriminantTuner, InputError
from ldaspark import FlexibleDiscriminantAnalysis as Flexible
from ldaspark import LinearDiscriminantAnalysis as LDA

RAW = {"categoricalCols": "auto", "fillMissing": True}
slow = pytest.mark.slow


def chances(model, table):
    return np.stack(model.transform(table).probability)[:, 1]


def with_rare_class(rows, seed):
    random = np.random.default_rng(seed)
    label = (np.arange(rows) % 100 == 0) * 1
    x1, x2 = random.normal(label), random.normal(size=rows)
    region = random.choice(["east", "north", "west"], rows).astype(object)
    return pd.DataFrame({"x1": x1, "x2": x2, "region": region, "label": label})


def with_marked_rows(count, column, value):
    """One in five of the marked rows is of the rare class, and so is the first."""
    table = with_rare_class(20_000, 0)
    rare = np.flatnonzero(table.label == 1)[: -(-count // 5)]
    common = np.flatnonzero(table.label == 0)[: count - len(rare)]
    table.loc[np.r_[rare, common], column] = value
    return table


ESTIMATORS = {
    "lda": LDA(**RAW),
    "qda": ldaspark.QuadraticDiscriminantAnalysis(pooling=0.1, **RAW),
    "flexible": Flexible(knots=3, **RAW),
    "refined": LDA(refine=True, **RAW),
    "centroids": ldaspark.ShrunkenCentroidsClassifier(**RAW),
    "kernel": ldaspark.KernelDiscriminantAnalysis(landmarks=100, **RAW),
    "mixture": ldaspark.MixtureDiscriminantAnalysis(**RAW),
    "auto": Auto(),
}
QUICK = ("lda", "qda", "refined")


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=slow) for name in ESTIMATORS]
)
@pytest.mark.parametrize(("column", "value"), [("x2", np.nan), ("region", "North")])
def test_a_rare_blank_or_level_moves_a_prediction_by_its_evidence(name, column, value):
    rows = with_rare_class(1000, 1)
    counts = (1, 500) if name == "auto" else (1, 5, 25, 100, 500)
    found = []
    for count in counts:
        model = ESTIMATORS[name].fit(with_marked_rows(count, column, value))
        unseen = "elsewhere" if column == "region" and count == 1 else value
        found.append(chances(model, rows.assign(**{column: unseen})).mean())
    assert found[0] < 0.04  # the prior is 0.01
    for count, chance in zip(counts, found, strict=True):
        assert chance < stats.binomtest(-(-count // 5), count).proportion_ci().high
    if name != "centroids":  # which shrinks every effect
        assert found[-1] > 0.1  # logistic regression has 0.15 on these rows


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("share", [0.005, 0.01, 0.03, 0.08])
def test_a_code_among_numbers_has_an_effect_of_its_own(share):
    random = np.random.default_rng(0)
    true = {-9999: 0.88, -8888: 0.12, -7777: 0.88}
    code = random.choice([*true, 0], 20_000, p=[share] * 3 + [1 - 3 * share])
    x = np.where(code, code, random.normal(50, 10, len(code)))
    label = random.random(len(x)) < pd.Series(code).map(true).fillna(0.5)
    table = pd.DataFrame({"x": x, "label": label})
    codes = pd.DataFrame({"x": list(true)})
    rates = np.array(list(true.values()))
    noise = 2 * np.sqrt(0.88 * 0.12 / (share * len(x)))
    assert (abs(chances(Flexible(refine=True).fit(table), codes) - rates) < 0.02 + noise).all()
    # Unrefined, it can do no better than LDA with an indicator for each code, which gives 0.82.
    indicators = code[:, None] == list(true)
    by_lda = LinearDiscriminantAnalysis().fit(indicators, label).predict_proba(np.eye(3))[:, 1]
    assert (abs(chances(Flexible().fit(table), codes) - rates) < abs(by_lda - rates) + 0.02).all()


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize(("rows", "columns", "levels"), [(2000, 10, 20), (300, 5, 10)])
def test_categories_of_noise_cost_flexible_little(rows, columns, levels):
    def table(rows, seed):
        random = np.random.default_rng(seed)
        label = random.integers(0, 2, rows)
        noise = pd.DataFrame(random.choice([*"abcdefghijklmnopqrst"][:levels], (rows, columns)))
        return noise.add_prefix("c").assign(x=random.normal(label), label=label)

    test = table(20_000, 9)
    models = [Flexible(categoricalCols="auto").fit(table(rows, seed)) for seed in range(3)]
    least_error = stats.norm.cdf(-0.5)
    assert np.mean([model.evaluate(test).errorRate for model in models]) < least_error + 0.02


def test_a_level_gains_its_effect_on_flexible_without_a_jump():
    """From no association, past what chance could give, to far beyond."""
    row = np.arange(2000)
    table = pd.DataFrame({"shop": np.where(row % 4 < 2, "a", "b"), "label": row % 2})
    flexible = Flexible(ridge=1000, weightCol="w", weightKind="frequency", **RAW)
    is_favoured = (table.shop == "a") == (table.label == 1)
    rates = np.linspace(0.5, 0.85, 71)
    models = [flexible.fit(table.assign(w=2 * np.where(is_favoured, p, 1 - p))) for p in rates]
    found = np.array([chances(model, table[:1])[0] for model in models])
    assert found[0] == pytest.approx(0.5) and found[-1] > 0.8
    assert np.abs(np.diff(found)).max() < 4 * (rates[1] - rates[0])


def postcodes(levels, rows, seed):
    rates = np.random.default_rng(0).beta(1, 1, levels)
    random = np.random.default_rng(seed)
    code = random.integers(0, levels, rows)
    table = pd.DataFrame({"postcode": [f"P{each}" for each in code], "x": random.normal(size=rows)})
    return table.assign(label=random.random(rows) < rates[code])


@slow
@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("levels", [500, 2000, 10_000])
def test_thousands_of_levels_do_as_well_as_a_lookup_table(levels):
    train, test = postcodes(levels, 100_000, 1), postcodes(levels, 50_000, 2)
    by_lookup = test.postcode.map(train.groupby("postcode").label.mean()) > 0.5
    assert Auto().fit(train).evaluate(test).errorRate < (by_lookup != test.label).mean() + 0.01


def noise(rows, seed):
    random = np.random.default_rng(seed)
    return pd.DataFrame(random.normal(size=(rows, 4))).assign(label=random.random(rows) < 0.5)


@pytest.mark.parametrize("times", [2, pytest.param(3, marks=slow), pytest.param(10, marks=slow)])
def test_copies_are_warned_of_and_can_stay_in_one_fold(times):
    table = pd.concat([noise(150, 0)] * times)
    with pytest.warns(DataWarning, match=f"{1 - 1 / times:.0%} of the rows are copies"):
        Auto(methods=["qda"]).fit(table)
    model = Auto(methods=["lda", "kernel"], groupCopies=True).fit(table)
    assert model.origin["choice"]["estimated_error"] > 0.38
    assert model.evaluate(noise(2000, 1)).logLoss < 0.75


def test_rows_that_are_equal_by_chance_are_no_copies():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(0, 3, (500, 3)), columns=["a", "b", "label"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Auto(methods=["qda"]).fit(table)
    assert not caught


@pytest.mark.parametrize("wrong", [0.05, 0.15, 0.3])
def test_the_strongest_column_is_named_with_its_own_error(wrong):
    table = noise(1000, 0)
    is_flipped = np.random.default_rng(1).random(len(table)) < wrong
    table["status"] = np.where(table.label ^ is_flipped, "closed", "open")
    choice = Auto(methods=["qda"]).fit(table).origin["choice"]
    assert choice["strongest_column"] == "status"
    assert choice["strongest_column_error"] == pytest.approx(is_flipped.mean())


@pytest.mark.parametrize("estimator", [LDA(), Auto()])
def test_sentences_are_not_advised_to_be_a_category(estimator):
    table = pd.DataFrame(
        {"text": [f"a fine visit {row}" for row in range(60)], "label": [0, 1] * 30}
    )
    with pytest.raises(InputError, match="Sentences make no category: turn them into vectors"):
        estimator.fit(table)


def test_the_tuner_says_what_tunes_wide_rows():
    X = sparse.random(40, 9000, 0.01, random_state=0)
    table = pd.DataFrame({"features": list(X.toarray()), "label": [0, 1] * 20})
    with pytest.raises(InputError, match="The automatic choice and CrossValidator do not"):
        DiscriminantTuner(LDA(), {"shrinkage": [0.3, 0.6]}).fit(table)


@slow
def test_hundreds_of_equally_common_levels_are_used():
    code = np.arange(4000) % 400
    table = pd.DataFrame({"shop": [f"shop {each}" for each in code], "label": code % 2})
    for estimator in (Auto(), Flexible(refine=True, categoricalCols="auto")):
        assert estimator.fit(table).evaluate(table).errors == 0


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("estimator", [Auto(methods=["lda", "flexible"]), Flexible(refine=True)])
def test_a_class_of_one_row_stops_no_fit(estimator):
    table = noise(200, 0).assign(label=np.arange(200) == 0)
    assert estimator.fit(table).evaluate(table).errors <= 1


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("weights", [10, np.linspace(0.01, 1, 200)], ids=["counts", "relative"])
def test_weights_make_no_column_of_noise_strong(weights):
    model = Auto(methods=["qda"], weightCol="w").fit(noise(200, 0).assign(w=weights))
    assert model.origin["choice"]["strongest_column_error"] > 0.3


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("rows", [20, 200])
def test_no_error_on_few_rows_is_not_taken_for_certain(rows):
    table = noise(rows, 0)
    table[0] += 20 * table.label
    choice = Auto(methods=["lda"]).fit(table).origin["choice"]
    # The rate at which no error among these rows is one standard error off.
    wilson = stats.binomtest(0, rows).proportion_ci(0.6827, "wilson").high
    assert choice["estimated_error"] == 0
    assert choice["estimated_error_se"] == pytest.approx(wilson, rel=0.01)


def test_grouping_rows_that_are_equal_by_chance_is_warned_of():
    table = pd.DataFrame({"kind": list("abcdefgh") * 40, "label": np.arange(320) % 3 > 0})
    with pytest.warns(DataWarning, match="holds out whole levels"):
        Auto(methods=["qda"], groupCopies=True).fit(table)
