"""What a pass sends to the driver is bounded, and no larger than it announces."""

import pickle
from functools import reduce
from operator import add

import numpy as np
import pytest

from ldaspark.core.analysis.evaluation import evaluate
from ldaspark.core.analysis.tuning import Candidate, cross_validate
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.sampling import census
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.slices import gather_slice
from tests.helpers import Memory, blobs, fit


class Measured(Memory):
    def aggregate(self, summarise, merge, purpose, cells):
        summary = super().aggregate(summarise, merge, purpose, cells)
        announced = 8 * cells(len(self.names))
        assert len(pickle.dumps(summary)) < announced + 2000, purpose  # with the pickle's own words
        assert announced < 100e6, purpose  # or small results would be shuffled for nothing
        return summary


def tune(data, metric="error"):
    cross_validate(data, [Candidate({}, QuadraticMethod())], Folds(5, 0), metric, None, 0)


PASSES = {
    "robust": QuadraticMethod(robust=True).fit,
    "kernel": KernelMethod(landmarks=80).fit,
    "grouped kernel": KernelMethod(landmarks=80, group_col="id").fit,
    "mixture": MixtureMethod(subclasses=1).fit,
    "statistics": lambda data: gather_slice(data, "per-class"),
    "tuner": tune,
    "evaluation": lambda data: evaluate(fit(LinearMethod(), data.X, data.y), data, 0),
}


@pytest.mark.parametrize("work", PASSES)
def test_a_summary_is_no_larger_than_announced(work):
    PASSES[work](Measured(*blobs(900, 30), groups=np.arange(900) // 3))


def test_a_census_of_many_rows_is_no_larger_than_announced():
    rows = 20_000
    block = Memory(np.zeros((rows, 1)), np.arange(rows) % 4).block()
    keys = np.arange(40 * rows, dtype=np.uint64).reshape(40, rows)
    total = reduce(add, (census.Census.of(block, each) for each in keys))
    size = len(pickle.dumps(total))
    assert size < 8 * census.CENSUS_CELLS < 8 * size and size < 32 * rows * 20
