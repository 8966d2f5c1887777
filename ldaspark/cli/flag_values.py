"""From the text of a flag to its value."""

import csv
import json
import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ldaspark.ml import param_types
from ldaspark.tables.csv.options import SPACES

_DELIMITERS = {
    "tab": "\t",
    "\\t": "\t",
    "space": SPACES,
    "comma": ",",
    "semicolon": ";",
    "bar": "|",
}


def name_list(text: str) -> list[str]:
    """A comma-separated list, in which a name with a comma is quoted as in CSV."""
    return next(csv.reader([text], skipinitialspace=True), [])


def share(text: str) -> float:
    with suppress(ValueError):
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        if 0 <= value <= 1:
            return value
    raise ArgumentTypeError(f"{text!r} is not a share, such as 0.05 or 5%")


def limit(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    raise ArgumentTypeError(f"{text!r} is not a number")


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a count")
    return int(text)


def delimiter(text: str) -> str:
    letter = _DELIMITERS.get(text, text)
    if len(letter) != 1 or not letter.isascii() or letter in '"\r\n':
        raise ArgumentTypeError(f"{text!r} is not one character, tab or space")
    return letter


def key_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value


def param_value(param_type: param_types.ParamType, text: str) -> Any:
    """A list or a dict may also be given as JSON."""
    if param_type.convert in (param_types.text, param_types.label):
        return text
    try:
        return param_type.convert(_parse_for(param_type.convert, text))
    except (TypeError, ValueError):
        raise ArgumentTypeError(f"{text!r} is not {param_type.expected}") from None


def _parse_for(value_type: Callable[[Any], Any], text: str) -> Any:
    if text.lstrip().startswith(("[", "{")):
        return json.loads(text)
    if value_type is param_types.names:
        return name_list(text)
    is_by_class = value_type in (param_types.numbers, param_types.matrix, param_types.proportions)
    if is_by_class and "=" in text:
        pairs = [item.rpartition("=") for item in name_list(text)]
        return {label: float(value) for label, _, value in pairs}
    if value_type is param_types.matrix:
        return [_floats(row) for row in text.split(";")]
    if is_by_class and text != "equal":
        return _floats(text)
    if value_type in (param_types.number, param_types.amount) and text.endswith("%"):
        return share(text)
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def _floats(text: str) -> list[float]:
    return [float(item) for item in text.split(",")]
