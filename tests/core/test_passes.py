"""A pass works in pieces of bounded size, and sends the driver no more than it announces."""

import pickle
from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import sparse

from ldaspark.core.arrays import row_slices
from ldaspark.core.data import in_long_blocks
from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.moments.slices import gather_slice
from ldaspark.core.sampling import census
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.keys import _tiles
from ldaspark.core.solve.scatter_operator import _long_blocks_less
from ldaspark.core.validation.tuning import Candidate, cross_validate
from tests.helpers import Memory, blobs, evaluation, fit


class Measured(Memory):
    def aggregate(self, summarise, merge, purpose, cells):
        summary = super().aggregate(summarise, merge, purpose, cells)
        announced = 8 * cells(len(self.names))
        assert len(pickle.dumps(summary)) < announced + 2000, purpose  # with the pickle's own words
        assert 0 < announced < 100e6, purpose  # or small results would be shuffled for nothing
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
    "ranking tuner": lambda data: tune(data, "auc"),
    "centroids": CentroidsMethod(delta=0).fit,
    "evaluation": lambda data: evaluation(fit(LinearMethod(), data.X, data.y), data, 0),
}


@pytest.mark.parametrize("work", PASSES)
def test_a_summary_is_no_larger_than_announced(work):
    PASSES[work](Measured(*blobs(900, 60), groups=np.arange(900) // 3))


def test_a_census_of_many_rows_is_no_larger_than_announced():
    rows = 20_000
    block = Memory(np.zeros((rows, 1)), np.arange(rows) % 4).block()
    keys = np.arange(40 * rows, dtype=np.uint64).reshape(40, rows)
    total = reduce(add, (census.Census.of(block, each) for each in keys))
    size = len(pickle.dumps(total))
    assert size < 8 * census.CENSUS_CELLS < 8 * size and size < 32 * rows * 20


@pytest.mark.parametrize(
    ("width", "rows"), [(0, 2**18), (64, 4096), (1000, 1024), (2**13, 512), (10**7, 1)]
)
def test_a_run_of_rows_fills_the_cache_or_keeps_blas_busy_within_32_mib(width, rows):
    runs = list(row_slices(2 * rows + 1, width))
    assert [run.stop - run.start for run in runs] == [rows, rows, 1]


@pytest.mark.parametrize("order", "CF")
def test_rows_are_hashed_in_tiles_that_stay_in_the_cache(order):
    matrix = np.zeros((1000, 300), order=order)
    sizes = [matrix[tile].nbytes for tile in _tiles(matrix)]
    assert sum(sizes) == matrix.nbytes and 240_000 < min(sizes[:-1]) <= max(sizes) <= 2**18


def test_short_blocks_are_joined_for_blas_but_not_without_bound():
    block = Memory(np.zeros((1024, 64)), np.zeros(1024, int)).block()
    by_fold = [(fold, len(rows)) for fold, rows in in_long_blocks([(0, block), (1, block)] * 5)]
    assert by_fold == [(0, 4096), (1, 4096), (0, 1024), (1, 1024)]
    joined = _long_blocks_less([0], sparse.csr_array((1, 64)), [block] * 65)
    assert [rows.features.nbytes for rows in joined] == [2**25, 2**19]
