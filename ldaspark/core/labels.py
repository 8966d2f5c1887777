"""Labels as text, for people and for formats that have only text."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np

from ldaspark.core.data import Label, T
from ldaspark.errors import InputError, listing, warn


def label_text(label: Label) -> str:
    """The usual spelling of a label: ``3`` for 3.0, ``true`` for True."""
    if isinstance(label, bool | np.bool_):
        return str(label).lower()
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    if isinstance(label, datetime):  # as a label column of them is read
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def label_texts(labels: Iterable[Label]) -> list[str]:
    return [label_text(label) for label in labels]


def positive_code(label: Label | None, classes: Sequence[Label]) -> int | None:
    """The position of the class that curves are about. By default it is the second of two."""
    if label is None:
        return 1 if len(classes) == 2 else None
    names = label_texts(classes)
    if label_text(label) not in names:
        raise InputError(f"positiveLabel is {label!r}, but the classes are {listing(classes)}.")
    return names.index(label_text(label))


def in_class_order(param: str, by_class: Mapping[Label, T], classes: Sequence[Label]) -> list[T]:
    """Keys are text in JSON and on the command line, so classes are matched by their text."""
    given = {label_text(label): value for label, value in by_class.items()}
    names = label_texts(classes)
    unknown = sorted(given.keys() - set(names))
    if unknown:
        raise InputError(
            f"{param} names {listing(unknown)}, but the classes are {listing(classes)}."
        )
    absent = [name for name in names if name not in given]
    if absent:
        raise InputError(f"{param} has no value for the class {listing(absent)}.")
    return [given[name] for name in names]


def label_kind(label: Label) -> str:
    if isinstance(label, str):
        return "text"
    return "boolean" if isinstance(label, bool) else "numeric"


def warn_of_lookalikes(values: Iterable[Label], what: str = "Classes") -> None:
    spellings: dict[str, list[Label]] = {}
    for label in values:
        plain = unicodedata.normalize("NFKC", str(label)).strip().casefold()
        spellings.setdefault(plain, []).append(label)
    alike = [label for group in spellings.values() if len(group) > 1 for label in group]
    if alike:
        warn(
            f"{what} that differ only in case, spaces or Unicode form are kept apart: "
            f"{listing(alike)}."
        )
