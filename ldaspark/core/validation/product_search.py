"""Finding products of columns on a sample, and how many of them to take.

Each fold has a search of its own, on the other folds' rows. Their held-out losses say how many
products to take, and none is ever judged on the rows that suggested it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ldaspark.core.arrays import ranks_in_runs
from ldaspark.core.bases.products import Product
from ldaspark.core.bases.splines import Basis
from ldaspark.core.data import Block
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.held_out import HeldOut
from ldaspark.core.validation.product_rounds import MOST_CLASSES, Search
from ldaspark.core.variables import narrow_features

_FIRST_ROUND = 4  # products; each later round adds half as many as there are
_PATIENCE = 2  # rounds without a gain
# Chi-squares. Held-out rows must bear out a product from the first, and none need from the second,
# which chance reaches about once in 10,000 candidates.
_LEAST_SCORE = 4.0
_SURE_SCORE = 15.0
_SURE_A_ROUND = 12
# These keep a round to a fraction of a second.
_MOST_LEVELS = 100
_MOST_WORK = 2.5e9  # rows x features^2 x classes
_MOST_FOLD_ROWS = 4000
_LEAST_ROWS = 500


def find_products(
    held_out: HeldOut, basis: Basis, most: int
) -> Mapping[int | None, Sequence[Product]]:
    """For each fold that is judged, and under None for all rows."""
    weights = held_out.weights(held_out.counts)
    center = weights @ basis(held_out.rows.features)
    narrow = narrow_features(basis.variables, center, _MOST_LEVELS)
    classes = min(len(held_out.counts) - 1, MOST_CLASSES)
    most_rows = max(int(_MOST_WORK / max(len(narrow), 1) ** 2 / classes), _LEAST_ROWS)

    def search_without(held: int | None) -> Search:
        size = most_rows if held is None else min(most_rows, _MOST_FOLD_ROWS)
        return Search(basis, narrow, _training_rows(held_out, held, size))

    folds = np.unique(held_out.fold_of).tolist()
    whole, *searches = in_threads([partial(search_without, held) for held in (None, *folds)])
    rows = replace(held_out.rows, weights=weights)
    judged = [rows.take(held_out.fold_of == fold) for fold in folds]
    count = _best_count(searches, judged, most)

    for step in _counts(count):
        whole.grow_to(step, _LEAST_SCORE)
    before = -_FIRST_ROUND
    while len(whole.products) >= before + _FIRST_ROUND:  # until a round finds only a few
        before = len(whole.products)
        whole.grow_to(min(before + _SURE_A_ROUND, most), _SURE_SCORE)
    if not whole.products:
        return {}
    by_fold = [search.products_given(count, _SURE_SCORE) for search in searches]
    return {None: whole.products, **dict(zip(folds, by_fold, strict=True))}


def _best_count(searches: Sequence[Search], judged: Sequence[Block], most: int) -> int:
    """It grows the searches somewhat beyond that."""

    def loss_with(count: int, search: Search, rows: Block) -> float:
        search.grow_to(count, _LEAST_SCORE)
        return search.loss_on(rows)

    losses: dict[int, float] = {}
    for count in (0, *_counts(most)):
        tasks = [partial(loss_with, count, *each) for each in zip(searches, judged, strict=True)]
        losses[count] = round(sum(in_threads(tasks)), 9)
        best = min(losses, key=losses.__getitem__)
        if sum(each > best for each in losses) >= _PATIENCE:
            break
    return best


def _counts(most: int) -> Iterator[int]:
    count = 0
    while count < most:
        count = min(count + max(_FIRST_ROUND, count // 2), most)
        yield count


def _training_rows(held_out: HeldOut, held: int | None, most: int) -> Block:
    """About so many entries. A small class keeps all of its own."""
    entries = held_out.entries
    folds = held_out.folds
    trains = np.array([held is None or folds.trains(fold, held) for fold in range(folds.count)])
    used = np.flatnonzero(trains[entries.folds])
    codes = entries.codes[used]
    counts = np.bincount(codes)
    kept_share = np.maximum(most / len(used), most / 10 / len(counts) / np.maximum(counts, 1))
    is_kept = ranks_in_runs(codes) < np.ceil(kept_share * counts)[codes]
    return entries.take(used[is_kept])
