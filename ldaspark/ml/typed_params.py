"""Spark params that bring their own type, default, getter and setter."""

from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any, Protocol, Self, TypeVar, cast

from pyspark.ml.param import Param, Params

from ldaspark.errors import InputError, spelling_hint

V = TypeVar("V")
V_co = TypeVar("V_co", covariant=True)
Owner = TypeVar("Owner")
Init = TypeVar("Init", bound=Callable[..., None])


# These two let type checkers see `getK` and `setK` as methods.
class Getter(Protocol[V_co]):
    def __get__(self, instance: object, owner: type) -> Callable[[], V_co]: ...


class Setter(Protocol):
    def __get__(self, instance: Owner, owner: type) -> Callable[[Any], Owner]: ...


class TypedParam(Param[V]):
    """Declared in a class, with a type from `param_types`::

    k = TypedParam("what it means", integer)
    getK, setK = k.accessors()
    """

    def __init__(self, doc: str, value_type: Callable[[Any], V], default: V | None = None) -> None:
        super().__init__(Params._dummy(), "", doc, self._convert)
        self.value_type = value_type
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def accessors(self) -> tuple[Getter[V], Setter]:
        def getter(instance: "TypedParams") -> V:
            return instance.getOrDefault(self.name)

        def setter(instance: "TypedParams", value: V | None) -> "TypedParams":
            return instance.setParams(**{self.name: value})

        getter.__doc__ = setter.__doc__ = self.doc
        return cast(Getter[V], getter), cast(Setter, setter)

    def _convert(self, value: Any) -> Any:
        try:
            return None if value is None else self.value_type(value)
        except TypeError:
            expected = self.value_type.__doc__
            raise InputError(f"{self.name} must be {expected}, not {value!r}.") from None


class TypedParams(Params):
    """The base of every class that has such params."""

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(**{name: param.default for name, param in self.declared().items()})
        self.setParams(**params)

    @classmethod
    @cache
    def declared(cls) -> Mapping[str, TypedParam[Any]]:
        """The params of this class, those of its bases first."""
        members: dict[str, Any] = {}
        for base in reversed(cls.__mro__):
            members.update(vars(base))
        return {name: value for name, value in members.items() if isinstance(value, TypedParam)}

    def setParams(self, **params: Any) -> Self:
        """Set params by name. None restores a param's default."""
        for name, value in params.items():
            if not self.hasParam(name):
                hint = spelling_hint(name, self.declared())
                raise InputError(f"{type(self).__name__} has no param {name}.{hint}")
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})
        return self

    def _all_params(self) -> dict[str, Any]:
        return {name: self.getOrDefault(name) for name in self.declared()}

    def _given_params(self) -> dict[str, Any]:
        return {param.name: value for param, value in self._paramMap.items()}


def takes_params(signature: Init) -> Init:
    """For an `__init__` that only lists the params. Those that a caller gives count as set."""

    @wraps(signature)
    def __init__(self: TypedParams, **params: Any) -> None:
        TypedParams.__init__(self, **params)

    return cast(Init, __init__)
