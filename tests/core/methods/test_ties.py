import numpy as np
import pytest

from ldaspark.core.solve.ties import blur_variances, quantiles, typical_steps
from tests.helpers import Memory


@pytest.mark.parametrize("share", [0.25, 0.5, 0.75])
def test_a_weighted_quantile_is_that_of_the_repeated_rows(share):
    random = np.random.default_rng(0)
    values = random.normal(size=(20, 3))
    counts = random.integers(1, 5, 20)
    expected = np.quantile(values.repeat(counts, axis=0), share, axis=0, method="inverted_cdf")
    assert (quantiles(values, counts, share) == expected).all()
    assert quantiles(np.arange(8.0), np.full(8, 0.1), share) == 8 * share - 1


@pytest.mark.parametrize(
    ("values", "centre", "step"),
    [
        ([0, 0, 0, 1], 0, 1),
        ([5, 5, 5, 24.99], 5, 19.99),
        ([0] * 50 + [1] + [-999] * 20 + [-998] * 20, 0, 1),
        ([7, 7, 7], 7, 0),
        ([0.3, 0.1 + 0.2, 0], 0.3, 0.3),
        (range(13), 0, 3),
        (range(14), 0, 4),
    ],
)
def test_the_typical_step(values, centre, step):
    found = typical_steps(np.array(values, float)[:, None], np.array([centre], float))
    assert found == pytest.approx([step])


def test_the_blur_is_the_chance_of_a_tie_times_the_step_squared():
    random = np.random.default_rng(0)
    y = (np.arange(60) < 20).astype(int)
    X = np.column_stack([3 * (random.random(60) < 0.3), random.normal(size=60)])
    counts = random.integers(1, 4, 60)
    assert blur_variances(Memory(X, y).block())[1] == 0

    rows = X.repeat(counts, axis=0)
    labels = y.repeat(counts)
    chance = 0
    for label in (0, 1):
        values = rows[labels == label, 0]
        ties = (values[:, None] == values) & ~np.eye(len(values), dtype=bool)
        chance += ties.mean() * len(values) / len(rows)
    assert blur_variances(Memory(X, y, counts).block())[0] == pytest.approx(9 * chance)
