"""Stratified folds: dealing the listed classes so that every fold gets its share of each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, ranks_in_runs
from ldaspark.core.sampling.census import Census
from ldaspark.core.sampling.keys import mix


@dataclass(frozen=True, eq=False)
class Deal:
    units: Array  # ascending: the identities of distinct rows, or the keys of groups
    shares: sparse.csr_array  # units x folds, the part of each unit that falls in each fold


def deal_rows(census: Census, folds: int) -> Deal:
    """Shuffle the rows of each small class, copy by copy, and deal them round like cards."""
    _, codes = np.unique(census.labels, return_inverse=True)
    class_rows = np.bincount(codes, census.occurrences)
    is_dealt = census.is_listed & (class_rows[codes] <= census.small_class)
    dealt = census.take(is_dealt)
    occurrences = dealt.occurrences.astype(np.intp)

    entry_of_copy = np.repeat(np.arange(len(occurrences)), occurrences)
    first_keys = mix(dealt.keys + occurrences.astype(np.uint64))
    copy_keys = mix(first_keys[entry_of_copy] + ranks_in_runs(entry_of_copy).astype(np.uint64))
    copy_codes = codes[is_dealt][entry_of_copy]
    # The round goes on from class to class, in an order that their names have no part in.
    class_keys = np.zeros(len(class_rows), np.uint64)
    np.add.at(class_keys, copy_codes, copy_keys)
    entries = entry_of_copy[np.lexsort((copy_keys, class_keys[copy_codes]))]

    cells = (entries, np.arange(len(entries)) % folds)
    shares = sparse.csr_array((1 / occurrences[entries], cells), (len(occurrences), folds))
    return Deal(dealt.identities, shares)


def deal_groups(census: Census, folds: int) -> Deal:
    """From the largest group down, put each in the fold that has least of its classes so far.

    This is the greedy rule of scikit-learn's `StratifiedGroupKFold`.
    """
    listed = census.take(census.is_listed)
    groups, group_of = np.unique(listed.keys, return_inverse=True)
    labels, codes = np.unique(listed.labels, return_inverse=True)
    class_shares = listed.weights / np.bincount(codes, listed.weights)[codes]
    contents = sparse.csr_array((class_shares, (group_of, codes)), (len(groups), len(labels)))
    sizes = np.bincount(group_of, class_shares)

    held = np.zeros((folds, len(labels)))
    totals = np.zeros(folds)
    fold_of = np.zeros(len(groups), np.intp)
    # Sums are rounded, so that their last digits never break a tie.
    for group in np.argsort(-sizes.round(12), kind="stable"):
        entries = slice(contents.indptr[group], contents.indptr[group + 1])
        classes = contents.indices[entries]
        shares = contents.data[entries]
        overlaps = held[:, classes] @ shares / sizes[group]
        fold = np.lexsort((totals.round(12), overlaps.round(12)))[0]
        held[fold, classes] += shares
        totals[fold] += sizes[group]
        fold_of[group] = fold

    cells = (np.arange(len(groups)), fold_of)
    return Deal(groups, sparse.csr_array((np.ones(len(groups)), cells), (len(groups), folds)))
