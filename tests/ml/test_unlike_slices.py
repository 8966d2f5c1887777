"""Slices merge though each has judged its columns by itself, or an earlier release has."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ldaspark import ClassStatistics, DataWarning, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA

pytestmark = pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")

RANDOM = np.random.default_rng(0)
Y = np.arange(600) % 2
TABLE = pd.DataFrame(
    {
        "a": RANDOM.normal(Y),
        "term": [f"{12 * years} months" for years in RANDOM.integers(1, 4, 600) + Y],
        "z": RANDOM.normal(Y),
        "site": RANDOM.choice(["north", "south"], 600),
        "label": Y,
    }
)
AUTO = {"categoricalCols": "auto", "fillMissing": True}


def as_format_3(statistics, **changes):
    """Which had no list of the other columns."""
    state = statistics._state
    record = {key: value for key, value in state.slices[0].items() if key != "other_columns"}
    return ClassStatistics(replace(state, slices=({**record, **changes},)))


def assert_fits_as(slices, table, **params):
    for estimator in (LDA(), QDA(shrinkage=0.1)):
        expected = estimator.copy().setParams(**params).fit(table).transform(table).probability
        for in_order in (slices, slices[::-1]):
            found = estimator.fitStatistics(sum(in_order)).transform(table).probability
            np.testing.assert_allclose(np.stack(found), np.stack(expected), atol=1e-9)


@pytest.mark.parametrize("fills", [True, False])
def test_levels_that_spell_numbers_join_the_numbers_of_another_slice(fills):
    params = AUTO | {"fillMissing": fills}
    first = TABLE[:300].astype({"term": "category"})
    slices = [ClassStatistics.compute(rows, **params) for rows in (first, TABLE[300:])]
    assert "term=24 months" in slices[0].featureNames
    assert_fits_as(slices, TABLE, **params)
    whole = ClassStatistics.compute(TABLE, **params)
    powers = [each._state.moments.powers for each in (slices[1] + slices[0], whole)]
    np.testing.assert_allclose(*powers, rtol=1e-8, atol=1e-8)


def test_a_small_day_of_nothing_but_a_marker_has_missing_cells():
    table = TABLE.assign(z=TABLE.z.astype(str).mask(TABLE.index < 20, "Unknown"))
    slices = [ClassStatistics.compute(rows, **AUTO) for rows in (table[:20], table[20:])]
    assert_fits_as(slices, table, **AUTO)


@pytest.mark.parametrize("absent", ["z", "site"])
def test_a_column_that_a_day_lacks_is_missing_on_that_day(absent):
    days = [TABLE[:200].drop(columns=absent), TABLE[200:]]
    assert_fits_as([ClassStatistics.compute(day, **AUTO) for day in days], pd.concat(days), **AUTO)


def test_a_flag_that_equals_a_small_days_label_stays():
    table = TABLE.assign(flag=np.where(TABLE.index < 14, Y, RANDOM.integers(0, 2, 600)))
    slices = [ClassStatistics.compute(rows, **AUTO) for rows in (table[:14], table[14:])]
    assert_fits_as(slices, table, **AUTO)


def test_a_column_that_an_older_slice_could_not_read_is_left_out_with_a_warning():
    older = as_format_3(ClassStatistics.compute(TABLE[:300].drop(columns="term")))
    slices = [older, ClassStatistics.compute(TABLE[300:])]
    with pytest.warns(DataWarning, match="'term' is left out, as the batches have judged it"):
        sum(slices)
    assert_fits_as(slices, TABLE.drop(columns="term"))


def test_a_column_that_one_day_had_and_did_not_use_is_not_taken_for_missing():
    first = ClassStatistics.compute(TABLE[:200], **AUTO, excludeCols=["z"])
    with pytest.raises(InputError, match="only the second has 'z'"):
        first + ClassStatistics.compute(TABLE[200:], **AUTO)


def test_the_same_rows_are_refused_though_an_older_slice_spelled_their_levels_otherwise():
    older = as_format_3(ClassStatistics.compute(TABLE, **AUTO), fingerprint="of other levels")
    with pytest.raises(InputError, match="given twice"):
        older + ClassStatistics.compute(TABLE, **AUTO)
    assert (older + ClassStatistics.compute(TABLE.assign(a=-TABLE.a), **AUTO)).counts.sum() == 1200


def test_a_column_with_no_value_on_any_day_is_left_out_as_by_a_fit():
    statistics = ClassStatistics.compute(TABLE.assign(z=np.nan), **AUTO)
    model = LDA().fitStatistics(statistics)
    assert model.featureNames == ["a", "term", "site=south"]
    assert model.origin["left_out"] == {"z": "no values"}


def test_text_with_one_value_on_every_day_is_left_out_as_by_a_fit():
    table = TABLE.assign(site="north")
    model = LDA().fitStatistics(ClassStatistics.compute(table, **AUTO))
    assert model.origin["left_out"] == {"site": "one value"}
    assert len(model.transform(table.drop(columns="site"))) == 600
