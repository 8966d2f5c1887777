"""Spark params, with their getters, setters and constructor, from declared options."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import Field
from functools import cache
from typing import Any, Self, TypeAlias, TypeVar

from pyspark.ml.param import Param, Params

from ldaspark.core.options import Options
from ldaspark.errors import InputError, spelling_hint
from ldaspark.ml.param_types import param_type_of

ParamMap: TypeAlias = dict[Param[Any], Any]
WithParams = TypeVar("WithParams", bound="type[TypedParams]")


class TypedParam(Param[Any]):
    def __init__(self, name: str, option: Field[Any]) -> None:
        super().__init__(Params._dummy(), name, option.metadata["help"], self._convert)
        self.type = param_type_of(option.type)
        self.default = option.default
        sentences = [f"{self.doc}.", option.metadata["details"]]
        check = option.metadata["check"]
        if check and "'" not in check.expected:  # the help lists any choices
            sentences.append(f"It must be {check.expected}.")
        self.__doc__ = " ".join(filter(None, sentences))

    @property
    def title(self) -> str:
        """As in its getter's name."""
        return self.name[0].upper() + self.name[1:]

    @property
    def described(self) -> str:
        default = "" if self.default is None else f" The default is ``{self.default!r}``."
        return f"{self.__doc__}{default}"

    def getter(self) -> Callable[["TypedParams"], Any]:
        name = self.name

        def get(self: TypedParams) -> Any:
            return self.getOrDefault(name)

        get.__doc__ = f"Gets `{name}`: {self.described}"
        get.__annotations__ = {"return": self.type.held + " | None" * (self.default is None)}
        return get

    def setter(self) -> Callable[["TypedParams", Any], "TypedParams"]:
        name = self.name

        def set(self: TypedParams, value: Any) -> TypedParams:
            return self.setParams(**{name: value})

        set.__doc__ = f"Sets `{name}` to `value`, or to its default for None: {self.described}"
        set.__annotations__ = {"value": f"{self.type.given} | None", "return": "Self"}
        return set

    def _convert(self, value: Any) -> Any:
        try:
            return None if value is None else self.type.convert(value)
        except TypeError:
            raise InputError(f"{self.name} must be {self.type.expected}, not {value!r}.") from None


class TypedParams(Params):
    """The base of every class that has such params."""

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(**{name: param.default for name, param in self._declared().items()})
        self.setParams(**params)

    def setParams(self, **params: Any) -> Self:
        """Set `params` by name. None restores a param's default."""
        for name, value in params.items():
            if not self.hasParam(name):
                hint = spelling_hint(name, self._declared())
                raise InputError(f"{type(self).__name__} has no param {name}.", hint)
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})
        return self

    @classmethod
    @cache
    def _declared(cls) -> Mapping[str, TypedParam]:
        """The params of this class, those of its bases first."""
        members = [item for base in reversed(cls.__mro__) for item in vars(base).items()]
        return {name: value for name, value in members if isinstance(value, TypedParam)}

    def _all_params(self) -> dict[str, Any]:
        return {name: self.getOrDefault(name) for name in self._declared()}

    def _given_params(self) -> dict[str, Any]:
        return {param.name: value for param, value in self._paramMap.items()}


def params_of(
    *options: type[Options],
    without: Collection[str] = (),
    defaults: Mapping[str, Any] | None = None,
) -> Callable[[WithParams], WithParams]:
    """Gives a class a param for each of these options, and other `defaults` for inherited ones."""

    def declare(owner: WithParams) -> WithParams:
        fields = {name: field for each in options for name, field in each.declared().items()}
        params = [TypedParam(name, fields[name]) for name in fields if name not in without]
        for name, default in (defaults or {}).items():
            params.append(copy(getattr(owner, name)))
            params[-1].default = default
        for param in params:
            setattr(owner, param.name, param)
            _add_method(owner, f"get{param.title}", param.getter())
            _add_method(owner, f"set{param.title}", param.setter())
        return owner

    return declare


def takes_its_params(owner: WithParams) -> WithParams:
    """Gives a class a constructor that lists its params, and lists them in its docstring too."""

    def __init__(self: TypedParams, **params: Any) -> None:
        """Only the params that are given count as set."""
        TypedParams.__init__(self, **params)

    arguments = [inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)]
    lines = []
    for name, param in owner._declared().items():
        argument = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=param.default)
        arguments.append(argument.replace(annotation=f"{param.type.given} | None"))
        entry = f"{name}: {param.__doc__}"
        lines += textwrap.wrap(entry, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    __init__.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    _add_method(owner, "__init__", __init__)
    owner.__doc__ = "\n".join([inspect.cleandoc(owner.__doc__ or ""), "", "Args:", *lines])
    return owner


def _add_method(owner: type, name: str, method: Callable[..., Any]) -> None:
    method.__name__ = name
    method.__qualname__ = f"{owner.__name__}.{name}"
    setattr(owner, name, method)
