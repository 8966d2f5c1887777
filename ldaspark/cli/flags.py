"""The groups of flags that several commands share."""

import csv
import json
import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

from ldaspark.errors import InputError
from ldaspark.ml import settings
from ldaspark.ml.access import estimators
from ldaspark.ml.settings import Settings
from ldaspark.tables.formats import FORMATS
from ldaspark.tables.text.options import SPACES

METHODS = estimators()
_SETTINGS = {name: s for method in METHODS.values() for name, s in method.declared().items()}
_COLUMN_PARAMS = {"featuresCol", "featuresCols", "categoricalCols", "labelCol", "weightCol"}
PARAMS = [name for name in _SETTINGS if name not in _COLUMN_PARAMS]

_DELIMITERS = {
    "tab": "\t",
    "\\t": "\t",
    "space": SPACES,
    "comma": ",",
    "semicolon": ";",
    "bar": "|",
}


def add_common(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--config", metavar="FILE.toml", help="defaults for these flags; flags win")
    add("--json", action=BooleanOptionalAction, help="print one JSON object, not a summary")
    add("--quiet", action=BooleanOptionalAction, help="show no progress")
    add("--verbose", action=BooleanOptionalAction, help="show Spark's log and stack traces")
    add("--master", help="run on Spark with this master, such as local[*]")
    add(
        "--conf",
        action="append",
        default=[],
        type=_key_value,
        metavar="KEY=VALUE",
        help="a Spark setting",
    )


def add_input(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "--input",
        nargs="+",
        action="extend",
        metavar="PATH",
        help="files, folders or globs, or - for standard input",
    )
    add("--table-version", type=_count, metavar="N", help="of a Delta table; by default its latest")
    add("--table", help="a catalog table, in place of --input")
    add(
        "--format",
        choices=(*FORMATS, "delta", "iceberg", "hudi"),
        help="by default detected; csv is any delimited text or workbook",
    )
    add("--reader", choices=("auto", "direct", "spark"), default="auto", help="for Parquet and ORC")
    add(
        "--label",
        "--label-col",
        metavar="COL",
        help="the class: a name, a position from 1, or last",
    )
    add("--label-from-filename", action=BooleanOptionalAction, help="each file holds one class")

    add = parser.add_argument_group("text input, where detection needs help").add_argument
    add("--delimiter", type=_delimiter, help="one character, or tab, or space for runs of spaces")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1250 or shift_jis")
    add("--header", choices=("yes", "no"))
    add(
        "--skip-lines",
        type=_count,
        default=0,
        metavar="N",
        help="lines to ignore at each file's top",
    )
    add("--multiline", action=BooleanOptionalAction, help="quoted fields may hold line breaks")
    add("--sheet", help="the sheet of a workbook")
    add(
        "--missing", type=names, default=[], metavar="A,B", help="more spellings of a missing value"
    )
    add(
        "--not-missing",
        type=names,
        default=[],
        metavar="A,B",
        help="real values, such as a class NA",
    )
    add(
        "--text-label",
        action=BooleanOptionalAction,
        help="labels are text even if they look numeric",
    )


def add_row_choice(parser: ArgumentParser) -> Callable[..., object]:
    add = parser.add_argument_group("rows and columns").add_argument
    add("--weight", "--weight-col", metavar="COL", help="a column of row weights")
    add(
        "--max-invalid",
        type=share,
        default=0.1,
        metavar="SHARE",
        help="refuse if more rows are skipped (10%%)",
    )
    return add


def add_training_columns(parser: ArgumentParser) -> None:
    add = add_row_choice(parser)
    add(
        "--features",
        "--features-cols",
        "--features-col",
        type=names,
        metavar="A,B",
        help="by default, all numeric columns",
    )
    add("--exclude", type=names, default=[], metavar="A,B", help="columns that are not features")
    add(
        "--categorical",
        "--categorical-cols",
        type=names,
        default=[],
        metavar="A,B",
        help="columns to one-hot encode",
    )
    add("--many-classes", action=BooleanOptionalAction, help="accept a label that looks like an id")


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", action=BooleanOptionalAction, help="replace an earlier result"
    )


def add_params(parser: ArgumentParser, chosen: Iterable[str]) -> None:
    """Estimator params as flags in kebab case. One that is not given is absent from the result."""
    group = parser.add_argument_group("params")
    for name in chosen:
        setting = _SETTINGS[name]
        how: dict[str, Any] = {
            "type": lambda text, name=name: param_value(name, text),
            "metavar": "VALUE",
        }
        if setting.kind is settings.flag:
            how = {"action": BooleanOptionalAction}
        owners = [method for method, kind in METHODS.items() if name in kind.declared()]
        group.add_argument(
            flag_of(name), dest=name, default=SUPPRESS, help=_help_for(name, owners), **how
        )


def _help_for(param: str, owners: Sequence[str]) -> str:
    by_doc: dict[str, list[str]] = {}
    for method in owners:
        by_doc.setdefault(METHODS[method].declared()[param].doc, []).append(method)
    return "; ".join(
        doc + f" [{', '.join(methods)}]" * (len(methods) < len(METHODS))
        for doc, methods in by_doc.items()
    )


def given_params(args: Namespace, kind: type[Settings]) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in PARAMS if hasattr(args, name)}
    for name in given.keys() - kind.declared().keys() - {"priors"}:
        owners = ", ".join(method for method, each in METHODS.items() if name in each.declared())
        raise InputError(f"{flag_of(name)} is for the method {owners}, not for {kind.__name__}.")
    return given


def flag_of(param: str) -> str:
    return "--" + re.sub("[A-Z]", lambda capital: "-" + capital[0].lower(), param)


def param_value(name: str, text: str) -> Any:
    kind = _SETTINGS[name].kind
    try:
        if kind is settings.text:
            return text
        if text.lstrip().startswith(("[", "{")):
            return kind(json.loads(text))
        if kind is settings.numbers:
            return [float(item) for item in text.split(",")]
        if kind is settings.matrix:
            return [[float(cell) for cell in row.split(",")] for row in text.split(";")]
        if kind is settings.proportions and text != "equal":
            pairs = [item.rpartition("=") for item in names(text)]
            values = [float(value) for _, _, value in pairs]
            return (
                dict(zip((key for key, _, _ in pairs), values, strict=True))
                if "=" in text
                else values
            )
        for number in (int, float):
            with suppress(ValueError):
                return kind(number(text))
        return kind(text)
    except (TypeError, ValueError):
        raise ArgumentTypeError(f"{text!r} is not {kind.__doc__}") from None


def names(text: str) -> list[str]:
    """A comma-separated list, in which a name with a comma is quoted as in CSV."""
    return next(csv.reader([text], skipinitialspace=True), [])


def share(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (value := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) <= 1:
            return value
    raise ArgumentTypeError(f"{text!r} is not a share, such as 0.05 or 5%")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a count")
    return int(text)


def _delimiter(text: str) -> str:
    delimiter = _DELIMITERS.get(text, text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise ArgumentTypeError(f"{text!r} is not one character, tab or space")
    return delimiter


def _key_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value
