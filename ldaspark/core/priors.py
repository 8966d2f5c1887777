"""The classes' prior probabilities, from what a user may give for them."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import label_text
from ldaspark.core.moments import Moments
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
        values = _in_class_order(priors, classes)
    elif len(priors) == len(classes):
        values = np.array(priors, dtype=float)
    else:
        raise InputError(
            f"priors has {len(priors)} values for {len(classes)} classes: {listing(classes)}."
        )
    return values / values.sum()


def _in_class_order(priors: Mapping[Label, float], classes: Sequence[Label]) -> Array:
    # Keys are text in JSON and on the command line, so classes are matched by their text.
    given = {label_text(label): value for label, value in priors.items()}
    names = [label_text(label) for label in classes]
    unknown = sorted(given.keys() - set(names))
    if unknown:
        raise InputError(
            f"priors names {listing(unknown)}, but the classes are {listing(classes)}."
        )
    absent = [name for name in names if name not in given]
    if absent:
        raise InputError(f"priors has no value for the class {listing(absent)}.")
    return np.array([given[name] for name in names], dtype=float)
