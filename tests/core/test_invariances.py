"""What must not matter, for every method, the tuner and drift."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pytest

from ldaspark.core.analysis.drift import drift_between
from ldaspark.core.auto.method import AutoMethod
from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.moments.slices import gather_slice
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.validation.tuning import Candidate, cross_validate
from tests.helpers import Memory, blobs


@dataclass(frozen=True)
class Table:
    X: np.ndarray
    y: np.ndarray
    ids: np.ndarray
    names: np.ndarray
    labels: np.ndarray
    partitions: int = 1

    def data(self, rows=slice(None)):
        groups = self.ids[rows] // 5
        data = Memory(self.X[rows], self.labels[self.y[rows]], None, self.partitions, groups=groups)
        data.names = self.names.tolist()
        return data


def make_table():
    """Measurements, a skewed column, a flag, some outliers and some repeated rows."""
    random = np.random.default_rng(0)
    X, y = blobs(240, 3, gap=0.8)
    X = np.column_stack([X, random.lognormal(y / 3), random.random(240) < 0.1 + y / 5])
    X[:6, 0] += 40
    X[120:, 1] = 9 + 3 * X[120:, 1]
    rows = np.r_[np.arange(240), np.arange(0, 240, 8)]
    return Table(X[rows], y[rows], rows, np.array(list("vwxyz")), np.array(list("abc")))


TABLE = make_table()
SHUFFLED = np.random.default_rng(1).permutation(len(TABLE.y))
COLUMNS = [3, 0, 4, 2, 1]
CHANGES = {
    "rows": replace(TABLE, X=TABLE.X[SHUFFLED], y=TABLE.y[SHUFFLED], ids=TABLE.ids[SHUFFLED]),
    "partitions": replace(TABLE, partitions=17),
    "columns": replace(TABLE, X=TABLE.X[:, COLUMNS], names=TABLE.names[COLUMNS]),
    "class names": replace(TABLE, labels=np.array([7, -1, 3])),
    "units": replace(TABLE, X=TABLE.X * [1e-4, -3, 1, 1e5, 19.99]),
    "origins": replace(TABLE, X=TABLE.X + np.array([0.1, -50, 1e3, 0, 1])),
}


def probabilities_by(method, table):
    fit = method.fit(table.data())
    rows = table.X[np.argsort(table.ids, kind="stable")]
    rows = rows if fit.chosen is None else rows[:, list(fit.chosen)]
    found = fit.rule.probabilities(fit.scaling(rows) if fit.scaling else rows)
    return found[:, [fit.rule.classes.index(label) for label in table.labels]]


def trials_by(folds, table):
    candidates = [Candidate({}, LinearMethod(shrinkage=value)) for value in (0.0, 0.5)]
    _, trials, _ = cross_validate(table.data(), candidates, folds, "error")
    return [(trial.error_rate, trial.error_rate_se, trial.log_loss) for trial in trials]


def drift_of(table):
    days = [table.data(rows) for rows in (table.ids < 120, table.ids >= 120)]
    drift = drift_between(*(gather_slice(day, "per-class").moments for day in days), days[0].names)
    assert drift.means and drift.covariance and drift.movedFeature == "w"
    return drift.shares, drift.means, drift.covariance


METHODS = {
    "lda": LinearMethod(),
    "oas": LinearMethod(shrinkage="auto"),
    "ledoit-wolf": LinearMethod(shrinkage="ledoit-wolf"),
    "selection": LinearMethod(selection="stepwise"),
    "qda": QuadraticMethod(shrinkage="auto", pooling=0.2),
    "robust lda": LinearMethod(robust=True),
    "robust qda": QuadraticMethod(robust=True),
    "kernel": KernelMethod(),
    "grouped kernel": KernelMethod(group_col="id"),
    "sampled kernel": KernelMethod(landmarks=50),
    "mixture": MixtureMethod(),
    "knn": NeighborsMethod(),
    "sampled knn": NeighborsMethod(max_points=100),
    "centroids": CentroidsMethod(),
    "flexible": FlexibleMethod(),
    "refined lda": LinearMethod(refine=True, tol=1e-8),
    "products": FlexibleMethod(interactions=4, refine=True, ridge=2.0, knots=3),
    "qda on normal scores": QuadraticMethod(scaling="normal-scores", pooling=0.2),
    "auto": AutoMethod(methods=["lda", "qda"]),
}
RESULTS = {
    **{name: partial(probabilities_by, method) for name, method in METHODS.items()},
    "tuner": partial(trials_by, Folds(4, 0)),
    "grouped tuner": partial(trials_by, Folds(4, 0, by_group=True)),
    "drift": drift_of,
}
# Rows are drawn by a hash of their values, and centroids add one deviation to all features.
NOT_PROMISED = {
    ("centroids", "units"),
    *(
        (name, change)
        for name in ("sampled kernel", "sampled knn", "tuner", "auto", "products")
        for change in ("units", "origins")
    ),
}


@cache
def expected(name):
    return RESULTS[name](TABLE)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (name, change)
        for name in RESULTS
        for change in CHANGES
        if (name, change) not in NOT_PROMISED
    ],
)
@pytest.mark.filterwarnings("ignore:The neighbours are a seeded sample")
@pytest.mark.filterwarnings("ignore:11% of the rows are copies")
def test_the_result_stays(name, change):
    np.testing.assert_allclose(RESULTS[name](CHANGES[change]), expected(name), rtol=0, atol=1e-6)
