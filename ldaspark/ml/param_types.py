"""The types that params take.

Each function converts a value or raises `TypeError`. Its docstring completes the message
"The param must be ...".
"""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ldaspark.core.labels import label_text


def text(value: Any) -> str:
    """text"""
    return str(_expect(value, str))


def vector_column(value: Any) -> str:
    """one column of vectors (a list of columns is for featuresCols)"""
    return text(value)


def names(value: Any) -> list[str]:
    """a list of column names"""
    return [text(name) for name in _as_list(value)]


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


def numbers(value: Any) -> list[float]:
    """a list of numbers"""
    return [number(item) for item in _as_list(value)]


def matrix(value: Any) -> list[list[float]]:
    """a list of rows of numbers"""
    return [numbers(row) for row in _as_list(value)]


def amount(value: Any) -> float | str:
    """a number, 'auto' or 'ledoit-wolf'"""
    return value if isinstance(value, str) else number(value)


def proportions(value: Any) -> list[float] | dict[str, float] | str:
    """a list of numbers, a dict of them by class, or 'equal'"""
    if isinstance(value, Mapping):
        return {label_text(label): number(prior) for label, prior in value.items()}
    return value if isinstance(value, str) else numbers(value)


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, str):
        raise TypeError
    return list(value.toArray() if hasattr(value, "toArray") else value)


def _expect(value: Any, *classes: type) -> Any:
    if not isinstance(value, classes):
        raise TypeError
    return value
