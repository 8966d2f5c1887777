"""The classes' prior probabilities, from what a user may give for them."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import in_class_order, label_text
from ldaspark.core.moments.moments import Moments
from ldaspark.errors import InputError, listing

Priors: TypeAlias = Sequence[float] | Array | Mapping[Label, float] | str | None


def check_priors(priors: Priors) -> None:
    """Refuse what is wrong whatever the classes turn out to be."""
    if priors is None:
        return
    if isinstance(priors, str):
        if priors != "equal":
            raise InputError(f"priors must be numbers or 'equal', not {priors!r}.")
        return
    given = priors.values() if isinstance(priors, Mapping) else priors
    values = np.array(list(given), dtype=float)
    if not (np.isfinite(values).all() and (values >= 0).all() and values.sum() > 0):
        raise InputError(f"priors must be finite, not negative and not all zero: {priors!r}.")


def resolve_priors(priors: Priors, moments: Moments) -> Array:
    """One prior a class, summing to 1. By default they are the classes' shares of the rows."""
    check_priors(priors)
    classes = moments.classes
    if priors is None:
        values = moments.counts
    elif isinstance(priors, str):
        values = np.ones(len(classes))
    elif isinstance(priors, Mapping):
        # Counts of a categorical column also list the levels that no row has.
        names = {label_text(label) for label in classes}
        given = {key: prior for key, prior in priors.items() if prior or label_text(key) in names}
        values = np.array(in_class_order("priors", given, classes), dtype=float)
    elif len(priors) == len(classes):
        values = np.array(priors, dtype=float)
    else:
        raise InputError(
            f"priors has {len(priors)} values for {len(classes)} classes: {listing(classes)}."
        )
    return values / values.sum()
