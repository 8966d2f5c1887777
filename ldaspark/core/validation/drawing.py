"""The sample that judges candidates."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array
from ldaspark.core.data import Data, Label
from ldaspark.core.limits import MOST_DENSITY, MOST_FOR_MATRICES, check_size
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.validation.held_out import FOLDS
from ldaspark.core.validation.ridge_choice import VALIDATION_CELLS, validation_size

_LEAST_ROWS = 200  # however wide they are
_ROWS_WITH_SPARE = 20_000


def draw_for_judging(
    data: Data, classes: Sequence[Label], counts: Array, stored_a_row: float, seed: int
) -> Sample:
    """One pass, for some rows and more to spare. They stay sparse if wide and mostly zero."""
    width = len(data.names)
    check_size("diagonal", len(classes), 1)
    stored_a_row = max(stored_a_row, 1)
    is_sparse = width > MOST_FOR_MATRICES and stored_a_row < MOST_DENSITY * width
    cells_a_row = stored_a_row if is_sparse else width
    size, least = validation_size(cells_a_row, len(classes))
    with_spare = int(np.clip(VALIDATION_CELLS / cells_a_row, 2 * size, _ROWS_WITH_SPARE))
    sample = draw_sample(
        data.sparse() if is_sparse else data,
        classes,
        counts,
        max(size, _LEAST_ROWS),
        seed,
        least=max(least, FOLDS),
        spare=with_spare - size,
        transform=sparse.csr_array if is_sparse else None,
        stored_a_row=stored_a_row if is_sparse else None,
    )
    return sample.without_absent_classes()
