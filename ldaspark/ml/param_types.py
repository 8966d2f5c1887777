"""The types that params take. Each function here converts a value or raises `TypeError`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from numbers import Integral, Real
from typing import Annotated, Any, NamedTuple, TypeAlias, cast

import numpy as np

from ldaspark.core.data import T
from ldaspark.core.labels import label_text
from ldaspark.core.rules.decision import ByClass, Costs, Priors
from ldaspark.features.columns import AUTO
from ldaspark.tables.other_frames import is_pandas, is_polars

VectorColumn: TypeAlias = Annotated[str, "one column"]
OneClass: TypeAlias = Annotated[str | bool | float, "one class"]


class ParamType(NamedTuple):
    convert: Callable[[Any], Any]
    expected: str  # completes "The param must be ..."
    given: str  # the type that a caller may give, as an annotation
    held: str  # and the one that a getter returns
    metavar: str = "NAME"  # of its flag


def param_type_of(annotation: Any) -> ParamType:
    """By an option's annotation, with or without None."""
    return next(each for key, each in _TYPES.items() if key | None == annotation | None)


def text(value: Any) -> str:
    return str(_expect(value, str))


def names(value: Any) -> list[str]:
    return [text(name) for name in _as_list(value)]


def label(value: Any) -> str | bool | float:
    """As JSON can hold it. Classes are matched by their text."""
    if isinstance(value, date):
        return label_text(value)
    plain = value.item() if isinstance(value, np.generic) else value
    return cast(str | bool | float, _expect(plain, str, int, float))


def labels(value: Any) -> list[str | bool | float]:
    return [label(each) for each in _as_list(value)]


def names_or_auto(value: Any) -> list[str] | str:
    return value if isinstance(value, str) and value == AUTO else names(value)


def flag(value: Any) -> bool:
    return bool(_expect(value, bool, np.bool_))


def integer(value: Any) -> int:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return int(_expect(value, Integral))


def number(value: Any) -> float:
    return float(_expect(value, Real))


def numbers(value: Any) -> list[float] | dict[str, float]:
    return _by_class(value, number)


def matrix(value: Any) -> list[Any] | dict[str, Any]:
    if is_polars(value):  # it has no index, so its rows go in the order of its columns
        value = dict(zip(value.columns, value.to_dicts(), strict=False))
    with suppress(TypeError, ValueError):
        by_class = numbers(value) if isinstance(value, Mapping) or np.ndim(value) == 1 else None
        if isinstance(by_class, dict):  # what it costs to get a row of each class wrong
            return {
                true: dict.fromkeys(by_class, cost) | {true: 0.0} for true, cost in by_class.items()
            }
    if is_pandas(value):
        rows = [numbers(row) for _, row in value.iterrows()]
        return _labelled(value.index, rows) if _has_labels(value.index) else rows
    return _by_class(value, numbers)


def amount(value: Any) -> float | str:
    return value if isinstance(value, str) else number(value)


def proportions(value: Any) -> list[float] | dict[str, float] | str:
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


_BY_CLASS = "Iterable[float] | Mapping[Any, float] | Vector"
_HELD_BY_CLASS = "list[float] | dict[str, float]"
_TYPES: dict[Any, ParamType] = {
    str: ParamType(text, "text", "str", "str"),
    VectorColumn: ParamType(
        text, "one column of vectors (a list of columns is for featuresCols)", "str", "str"
    ),
    OneClass: ParamType(label, "one class", "Any", "Any", "CLASS"),
    Sequence[OneClass]: ParamType(labels, "a list of classes", "Iterable[Any]", "list[Any]", "A,B"),
    bool: ParamType(flag, "True or False", "bool", "bool"),
    int: ParamType(integer, "a whole number", "int", "int", "N"),
    float: ParamType(number, "a number", "float", "float", "X"),
    float | str: ParamType(
        amount, "a number, 'auto' or 'ledoit-wolf'", "float | str", "float | str", "X"
    ),
    Sequence[str]: ParamType(names, "a list of column names", "Iterable[str]", "list[str]", "A,B"),
    Sequence[str] | str: ParamType(
        names_or_auto, "a list of column names, or 'auto'", "Iterable[str]", "list[str] | str"
    ),
    ByClass: ParamType(
        convert=numbers,
        expected="a list of numbers, or a dict or Series of them by class",
        given=_BY_CLASS,
        held=_HELD_BY_CLASS,
        metavar="A,B",
    ),
    Priors: ParamType(
        convert=proportions,
        expected="a list of numbers, a dict of them by class, or 'equal'",
        given=f"{_BY_CLASS} | str",
        held=f"{_HELD_BY_CLASS} | str",
        metavar="A,B",
    ),
    Costs: ParamType(
        convert=matrix,
        expected="a list of rows of numbers, a DataFrame or dict of them, or a number by class",
        given="Iterable[Any]",
        held="list[Any] | dict[str, Any]",
        metavar="A,B;C,D",
    ),
}
