"""Spark params that bring their own default, getter and setter, and the types that they take."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import wraps
from numbers import Integral, Real
from typing import Any, Protocol, Self, TypeVar, cast

import numpy as np
from pyspark.ml.param import Param, Params

from ldaspark.core.labels import label_text
from ldaspark.errors import InputError

V_co = TypeVar("V_co", covariant=True)
V = TypeVar("V")
S = TypeVar("S")
F = TypeVar("F", bound=Callable[..., None])


class Getter(Protocol[V_co]):
    def __get__(self, instance: object, owner: type) -> Callable[[], V_co]: ...


class Setter(Protocol):
    def __get__(self, instance: S, owner: type) -> Callable[[Any], S]: ...


class Setting(Param[V]):
    """Declared as ``k = Setting("what it means", integer)``."""

    def __init__(self, doc: str, kind: Callable[[Any], V], default: V | None = None) -> None:
        super().__init__(Params._dummy(), "", doc, self._convert)
        self.kind, self.default = kind, default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def accessors(self) -> tuple[Getter[V], Setter]:
        """The methods ``getK`` and ``setK``."""

        def getter(instance: "Settings") -> V:
            return instance.getOrDefault(self.name)

        def setter(instance: "Settings", value: V | None) -> "Settings":
            return instance.setParams(**{self.name: value})

        getter.__doc__ = setter.__doc__ = self.doc
        return cast(Getter[V], getter), cast(Setter, setter)

    def _convert(self, value: Any) -> Any:
        try:
            return None if value is None else self.kind(value)
        except TypeError:
            raise InputError(f"{self.name} must be {self.kind.__doc__}, not {value!r}.") from None


def takes_params(signature: F) -> F:
    """For an `__init__` that only lists the params. Those that a caller gives count as set."""

    @wraps(signature)
    def __init__(self: "Settings", **params: Any) -> None:
        Settings.__init__(self, **params)

    return cast(F, __init__)


class Settings(Params):
    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(**{name: setting.default for name, setting in self.declared().items()})
        self.setParams(**params)

    @classmethod
    def declared(cls) -> dict[str, Setting[Any]]:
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


def numbers(value: Any) -> list[float]:
    """a list of numbers"""
    return [number(item) for item in _listed(value)]


def vector_column(value: Any) -> str:
    """one column of vectors (a list of columns is for featuresCols)"""
    return text(value)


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
