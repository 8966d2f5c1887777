"""What the first pass learns of the columns, whatever the partitioning."""

from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

from ldaspark.core.moments.exact_sums import ExactSums
from ldaspark.features.binding.giveaways import IdSigns
from ldaspark.features.binding.levels import LevelCounts, pooled, why_no_category
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("parts", [1, 7])
def test_sums_are_exact(form, parts):
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 4)) * 10.0 ** random.integers(-30, 30, (300, 4))
    X[::3, 1], X[:, 2], X[0, 3] = 0, 0.1, 5e-324
    found = reduce(add, (ExactSums.of(form(part)) for part in np.array_split(X, parts)))
    assert found.totals.tolist() == [float(sum(map(Fraction, column))) for column in X.T]


def counts_of(values, parts, room):
    runs = np.array_split(values, parts)
    return reduce(add, (LevelCounts.of(pa.array(run), np.ones(len(run)), room, 20) for run in runs))


def test_common_levels_are_counted_alike_in_any_partitioning_among_any_number_of_ids():
    random = np.random.default_rng(0)
    values = np.where(
        random.random(30_000) < 0.3, random.integers(0, 5, 30_000), -np.arange(30_000)
    )
    values = values.astype(str)
    results = [counts_of(rows, parts, 200) for rows, parts in ((values, 1), (np.sort(values), 40))]
    assert all(len(each.levels) <= 200 and not each.is_whole for each in results)
    for level in "1234":
        first, second = (each.by_level()[level] for each in results)
        assert (values == level).sum() <= first == second <= (values == level).sum() + 3


def test_few_levels_are_counted_exactly_and_long_texts_are_not_kept():
    found = counts_of(np.array(["b", "a", None, "b", "long" * 6], object), 2, 200)
    assert (found.by_level(), found.present, found.missing) == ({"a": 1, "b": 2}, 4, 1)


@pytest.mark.parametrize(("rows", "least"), [(12, 2), (30, 3), (50, 5), (5000, 5), (80_000, 80)])
def test_a_level_is_rare_below_its_least_rows(rows, least):
    shares = {"a": least / rows, "b": (least - 1) / rows, MISSING_LEVEL: 1 / rows}
    assert pooled(shares, rows) == {
        "a": least / rows,
        RARE_LEVEL: (least - 1) / rows,
        MISSING_LEVEL: 1 / rows,
    }


@pytest.mark.parametrize(
    ("levels", "reason"),
    [
        (["a", "b"], None),
        (["1.2.10", "1.3.0"], None),
        (["May", "June"], None),
        (["a"], "one value"),
        ([MISSING_LEVEL], "no values"),
        ([str(number) for number in range(500)], "ids or free text"),
        (["2024-01-05", "2024-01-06 10:00:00"], "dates"),
        (["1/5/24", "05.01.2024", "5 Jan 2024", "January 5, 2024", "2024-01"], "dates"),
    ],
)
def test_what_is_no_category(levels, reason):
    assert why_no_category(dict.fromkeys(levels, 1 / len(levels)), 1000) == reason


@pytest.mark.parametrize("parts", [1, 9])
def test_numbers_are_ids_if_they_never_repeat_and_lie_close_are_long_or_are_so_named(parts):
    random = np.random.default_rng(0)
    spread = random.choice(10**6, 900, replace=False)
    columns = {
        "row": (random.permutation(1200)[:900], True),
        "card": (7 * 10**8 + spread, True),
        "client_id": (spread, True),
        "income": (spread, False),
        "store_id": (spread % 800, False),
        "weight": (np.arange(900) + 0.5, False),
    }
    X = np.array([values for values, _ in columns.values()], float).T
    signs = reduce(add, map(IdSigns.of, np.array_split(X, parts)))
    found = [signs.is_id(index, name) for index, name in enumerate(columns)]
    assert found == [is_id for _, is_id in columns.values()]
