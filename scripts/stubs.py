"""Writes ldaspark/ml/params.pyi, from which editors and mypy know the params' types.

.venv/bin/python -m scripts.stubs
"""

import subprocess
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ldaspark.ml import params
from ldaspark.ml.evaluator import DiscriminantEvaluator
from ldaspark.ml.methods import ESTIMATORS
from ldaspark.ml.typed_params import TypedParam, TypedParams

PATH = Path(params.__file__).with_suffix(".pyi")
HEAD = """\
# Written by scripts/stubs.py. Change the options that params.py names, and run that.
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypedDict

from pyspark.ml.linalg import Vector
from pyspark.ml.param import Param

from ldaspark.ml.typed_params import TypedParams
"""


def arguments(declared: Mapping[str, TypedParam], with_defaults: bool) -> Iterator[str]:
    for name, param in declared.items():
        yield f"{name}: {param.type.given} | None" + f" = {param.default!r}" * with_defaults


def method_lines(method: Callable[..., Any]) -> Iterator[str]:
    types = dict(method.__annotations__)
    result = types.pop("return")
    listed = ["self", *(f"{name}: {dtype}" for name, dtype in types.items())]
    yield f"def {method.__name__}({', '.join(listed)}) -> {result}:"
    yield from textwrap.wrap(
        f'"""{method.__doc__}"""', 88, initial_indent="    ", subsequent_indent="    "
    )


def class_lines(owner: type[TypedParams]) -> Iterator[str]:
    inherited = owner.__base__._declared()  # type: ignore[union-attr]
    for name, param in owner._declared().items():
        if name not in inherited:
            getter = getattr(owner, f"get{param.title}")
            yield f"{name}: Param[{getter.__annotations__['return']}]"
            yield from method_lines(getter)
            yield from method_lines(getattr(owner, f"set{param.title}"))
    constructed: list[type[TypedParams]] = [*ESTIMATORS.values(), DiscriminantEvaluator]
    for estimator in constructed:
        if owner in estimator.__bases__:
            listed = ", ".join(arguments(estimator._declared(), with_defaults=True))
            yield f"def __init__(self, *, {listed}) -> None: ..."
            yield "def setParams(  # type: ignore[override]"
            yield f"    self, *, {listed}) -> Self: ..."


def stub() -> str:
    lines = [HEAD, "class InputArguments(TypedDict, total=False):"]
    lines += [f"    {each}" for each in arguments(params.InputParams._declared(), False)]
    for name, owner in vars(params).items():
        if isinstance(owner, type) and owner.__module__ == params.__name__:
            lines.append(f"class {name}({owner.__bases__[0].__name__}):")
            lines += [f"    {line}" for line in class_lines(owner)]
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(PATH)]
    return subprocess.check_output(command, input="\n".join(lines), text=True)


if __name__ == "__main__":
    PATH.write_text(stub())
