"""Spark params that bring their own default, getter and setter, and the types that they take."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from pyspark.ml.param import Param, Params

from ldaspark.core.labels import label_text
from ldaspark.errors import InputError


class Setting(Param[Any]):
    """Declared as ``k = Setting("what it means", integer)``; adds ``getK`` and ``setK``."""

    def __init__(self, doc: str, kind: Callable[[Any], Any], default: Any = None) -> None:
        super().__init__(Params._dummy(), "", doc, self._convert)
        self.kind, self.default = kind, default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

        def getter(instance: "Settings") -> Any:
            return instance.getOrDefault(name)

        def setter(instance: "Settings", value: Any) -> "Settings":
            return instance.setParams(**{name: value})

        for verb, method in (("get", getter), ("set", setter)):
            method.__name__ = f"{verb}{name[0].upper()}{name[1:]}"
            method.__doc__ = f"{verb.title()} {name}: {self.doc}."
            setattr(owner, method.__name__, method)

    def _convert(self, value: Any) -> Any:
        try:
            return None if value is None else self.kind(value)
        except TypeError:
            raise InputError(f"{self.name} must be {self.kind.__doc__}, not {value!r}.") from None


class Settings(Params):
    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(**{name: setting.default for name, setting in self.declared().items()})
        self.setParams(**params)

    @classmethod
    def declared(cls) -> dict[str, Setting]:
        members = {
            name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()
        }
        return {name: value for name, value in members.items() if isinstance(value, Setting)}

    def setParams(self, **params: Any) -> Self:
        """Set params by name. None restores a param's default."""
        for name, value in params.items():
            if not self.hasParam(name):
                near = get_close_matches(name, self.declared(), n=1)
                hint = f" Did you mean {near[0]}?" if near else ""
                raise InputError(f"{type(self).__name__} has no param {name}.{hint}")
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})
        return self

    def _value(self, name: str) -> Any:
        return self.getOrDefault(name)

    def _values(self) -> dict[str, Any]:
        return {name: self._value(name) for name in self.declared()}

    def _explicit(self) -> dict[str, Any]:
        return {param.name: value for param, value in self._paramMap.items()}


def text(value: Any) -> str:
    """text"""
    return str(_expect(value, str))


def flag(value: Any) -> bool:
    """True or False"""
    return bool(_expect(value, bool, np.bool_))


def number(value: Any) -> float:
    """a number"""
    return float(_expect(value, Real))


def integer(value: Any) -> int:
    """a whole number"""
    return int(
        value if isinstance(value, float) and value.is_integer() else _expect(value, Integral)
    )


def names(value: Any) -> list[str]:
    """a list of column names"""
    return [text(name) for name in _listed(value)]


def amount(value: Any) -> float | str:
    """a number, 'auto' or 'ledoit-wolf'"""
    return value if isinstance(value, str) else number(value)


def proportions(value: Any) -> list[float] | dict[str, float] | str:
    """a list of numbers, a dict of them by class, or 'equal'"""
    if isinstance(value, Mapping):
        return {label_text(label): number(prior) for label, prior in value.items()}
    return value if isinstance(value, str) else [number(prior) for prior in _listed(value)]


def matrix(value: Any) -> list[list[float]]:
    """a list of rows of numbers"""
    return [[number(cell) for cell in _listed(row)] for row in _listed(value)]


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        raise TypeError
    return list(value.toArray() if hasattr(value, "toArray") else value)


def _expect(value: Any, *kinds: type) -> Any:
    if not isinstance(value, kinds):
        raise TypeError
    return value
