"""The types that params take.

Each function converts a value or raises `TypeError`. Its docstring completes the message
"The param must be ...".
"""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ldaspark.core.data import T
from ldaspark.core.labels import label_text
from ldaspark.features.columns import AUTO
from ldaspark.tables.other_frames import is_pandas, is_polars


def text(value: Any) -> str:
    """text"""
    return str(_expect(value, str))


def vector_column(value: Any) -> str:
    """one column of vectors (a list of columns is for featuresCols)"""
    return text(value)


def names(value: Any) -> list[str]:
    """a list of column names"""
    return [text(name) for name in _as_list(value)]


def names_or_auto(value: Any) -> list[str] | str:
    """a list of column names, or 'auto'"""
    return value if isinstance(value, str) and value == AUTO else names(value)


def flag(value: Any) -> bool:
    """True or False"""
    return bool(_expect(value, bool, np.bool_))


def integer(value: Any) -> int:
    """a whole number"""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return int(_expect(value, Integral))


def number(value: Any) -> float:
    """a number"""
    return float(_expect(value, Real))


def numbers(value: Any) -> list[float] | dict[str, float]:
    """a list of numbers, or a dict or Series of them by class"""
    return _by_class(value, number)


def matrix(value: Any) -> list[Any] | dict[str, Any]:
    """a list of rows of numbers, or a DataFrame or dict of them by class"""
    if is_polars(value):  # it has no index, so its rows go in the order of its columns
        value = dict(zip(value.columns, value.to_dicts(), strict=False))
    if is_pandas(value):
        rows = [numbers(row) for _, row in value.iterrows()]
        return _labelled(value.index, rows) if _has_labels(value.index) else rows
    return _by_class(value, numbers)


def amount(value: Any) -> float | str:
    """a number, 'auto' or 'ledoit-wolf'"""
    return value if isinstance(value, str) else number(value)


def proportions(value: Any) -> list[float] | dict[str, float] | str:
    """a list of numbers, a dict of them by class, or 'equal'"""
    return value if isinstance(value, str) else numbers(value)


def _by_class(value: Any, convert: Callable[[Any], T]) -> list[T] | dict[str, T]:
    """What has labels is matched by them, and anything else goes by position."""
    if isinstance(value, Mapping):
        return _labelled(list(value), [convert(item) for item in value.values()])
    items = [convert(item) for item in _as_list(value)]
    is_series = hasattr(value, "to_frame") and hasattr(value, "index")
    return _labelled(value.index, items) if is_series and _has_labels(value.index) else items


def _has_labels(index: Any) -> bool:
    """False for the index that pandas gives where nobody has set one."""
    import pandas as pd

    return not (isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index))))


def _labelled(labels: Iterable[Any], items: list[T]) -> dict[str, T]:
    by_text = dict(zip(map(label_text, labels), items, strict=True))
    if len(by_text) < len(items):  # a class is named twice
        raise TypeError
    return by_text


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, str):
        raise TypeError
    return list(value.toArray() if hasattr(value, "toArray") else value)


def _expect(value: Any, *classes: type) -> Any:
    if not isinstance(value, classes):
        raise TypeError
    return value
