"""Columns that act together, in flexible discriminant analysis."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special

import ldaspark
from ldaspark import FlexibleDiscriminantAnalysis as Flexible


def customers(rows, seed):
    """Risk needs both long calls and a plan; and a blank age acts with the calls."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.uniform(0, 10, (rows, 3)), columns=["calls", "age", "noise"])
    table["plan"] = random.choice(["basic", "gold", "trial", "work"], rows)
    table["age"] = table.age.mask(random.random(rows) < 0.3)
    is_long = np.where(table.calls > 5, 2, -2)
    odds = is_long * (np.where(table.plan == "gold", -1.5, 0.5) + table.age.isna())
    return table.assign(label=random.random(rows) < special.expit(odds), odds=odds)


TRAIN, TEST = customers(3000, 0), customers(3000, 1)
COLUMNS = {"categoricalCols": "auto", "fillMissing": True, "excludeCols": ["odds"], "knots": 4}


@cache
def fitted(refine):
    return Flexible(interactions=12, refine=refine, **COLUMNS).fit(TRAIN)


@pytest.mark.parametrize("refine", [False, True])
def test_they_close_most_of_the_gap_to_the_true_model(refine):
    best = np.logaddexp(0, np.where(TEST.label, -TEST.odds, TEST.odds)).mean()
    additive = Flexible(**COLUMNS).fit(TRAIN).evaluate(TEST).logLoss
    assert fitted(refine).evaluate(TEST).logLoss - best < (additive - best) / 5
    assert next(iter(fitted(refine).curves)) == "calls \N{MULTIPLICATION SIGN} plan"


def looked_up(table, rows):
    """As the manual says to read a table: by its levels, and straight between its numbers."""
    axes = [table.index.unique(name) for name in table.index.names]
    places = []
    for axis in axes:
        values = rows[axis.name]
        if isinstance(axis[0], str):
            found = axis.get_indexer(values)
        else:
            knots = [each for each in axis if not isinstance(each, str)]
            found = np.interp(values.fillna(0), knots, range(len(knots)))
        places.append(np.where(values.isna() | (found < 0), len(axis) - 1, found))
    cells = table.to_numpy().reshape([len(axis) for axis in axes])
    return interpolate.interpn([range(len(axis)) for axis in axes], cells, np.array(places).T)


def test_the_tables_add_up_to_the_log_odds_also_after_saving(tmp_path):
    fitted(True).save(tmp_path / "model")
    model = ldaspark.DiscriminantModel.load(tmp_path / "model")
    found = model.constant.item() + sum(looked_up(each, TEST) for each in model.curves.values())
    expected = special.logit(np.stack(fitted(True).transform(TEST).probability)[:, 1])
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert any(set(each.index.names) >= {"calls", "age"} for each in model.curves.values())


def test_a_narrow_step_between_knots_is_found():
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, 4000)
    table = pd.DataFrame({"x": x, "label": (x > 0.41) ^ (random.random(4000) < 0.02)})
    coarse = Flexible(knots=3, refine=True).fit(table)
    fine = Flexible(knots=3, refine=True, interactions=4).fit(table)
    assert list(fine.curves) == ["x"] and len(fine.curves["x"]) > len(coarse.curves["x"])
    assert fine.evaluate(table).logLoss < 0.75 * coarse.evaluate(table).logLoss


def test_the_report_draws_and_lists_them():
    report = ldaspark.Report(fitted(True), TEST)
    strongest = report.figures["products"].axes[0]
    assert (strongest.get_ylabel(), strongest.get_xlabel()) == ("calls", "plan")
    table = next(iter(fitted(True).curves.values()))
    np.testing.assert_allclose(strongest.images[0].get_array().ravel(), table.iloc[:, 0])
    assert "<th>calls</th><th>plan</th>" in report._repr_html_()


def test_a_column_with_no_effect_alone_has_a_flat_curve():
    calls = pd.DataFrame({"minutes": np.arange(800) / 2, "plan": ["basic", "gold"] * 400})
    calls["label"] = (calls.minutes > 200) == (calls.plan == "gold")
    curves = Flexible(interactions=4, refine=True, categoricalCols="auto").fit(calls).curves
    together, *alone = (table.attrs["importance"] for table in curves.values())
    assert next(iter(curves)).count(" ") == 2 and max(alone) < together / 10
