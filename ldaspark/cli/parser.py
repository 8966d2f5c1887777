"""The command line, with a config file's values as its defaults."""

import csv
import io
import json
import tomllib
from argparse import Action, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from ldaspark import __version__
from ldaspark.cli import evaluate, export, fit, flags, ready, report, stats, transform, tune
from ldaspark.errors import InputError

_COMMANDS = {
    "fit": fit,
    "transform": transform,
    "evaluate": evaluate,
    "stats": stats,
    "tune": tune,
    "report": report,
    "export": export,
    "ready": ready,
}
# Any of a group on the command line replaces the file's values for the group, and adds to none.
_LIST_FLAGS = ({"input", "table", "stats", "compare"}, {"grid"})
_OTHER_SECTIONS = {"spark", "airflow"}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse(arguments: Sequence[str]) -> Namespace:
    parser = _Parser(prog="ldaspark", description="Discriminant analysis for Apache Spark.")
    parser.add_argument("--version", action="version", version=f"ldaspark {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        # No abbreviations: a flag added later would break scripts that use them.
        usage, summary = f"ldaspark {name} {module.USAGE} [options]", module.__doc__
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.usage = usage
        module.add_flags(command)
        flags.add_common(command)
        command.set_defaults(run=module.run)

    args = parser.parse_args(arguments)
    if not args.config:
        return args
    config = _read_config(args.config)
    actions = {name: _actions(command) for name, command in commands.choices.items()}
    _check_keys(args.config, config, actions)
    own = actions[args.command]
    sections = {key: config[key] for key in _COMMANDS if isinstance(config.get(key), dict)}
    values = {key: value for key, value in config.items() if key in own and key not in sections}
    values |= sections.get(args.command, {})
    for group in _LIST_FLAGS:
        if any(getattr(args, flag, None) for flag in group):
            values = {key: value for key, value in values.items() if key not in group}
    defaults = [word for key, value in values.items() for word in _as_flags(key, value, own[key])]
    defaults += [f"--conf={key}={value}" for key, value in _spark_settings(config.get("spark", {}))]
    return parser.parse_args([args.command, *defaults, *arguments[1:]])


def _read_config(path: str) -> dict[str, Any]:
    try:
        with open(path, encoding="utf-8-sig") as file:
            return tomllib.loads(file.read())
    except (OSError, ValueError) as error:
        raise InputError(f"The config file {path} cannot be read: {error}") from None


def _actions(parser: ArgumentParser) -> dict[str, Action]:
    return {flag[2:]: action for action in parser._actions for flag in action.option_strings}


def _check_keys(
    path: str, config: Mapping[str, Any], actions: Mapping[str, Mapping[str, Action]]
) -> None:
    def check(key: str, known: Sequence[str], where: str) -> None:
        if key not in known:
            near = get_close_matches(key, known, n=1)
            hint = f" Did you mean {near[0]}?" if near else ""
            raise InputError(f"{path}: {key} is not a flag of {where}.{hint}")

    for key, value in config.items():
        if key in actions and isinstance(value, dict):
            for inner in value:
                check(inner, list(actions[key]), key)
        elif not (key in _OTHER_SECTIONS and isinstance(value, dict)):
            check(key, [flag for each in actions.values() for flag in each], "any command")


def _as_flags(key: str, value: Any, action: Action) -> list[str]:
    if isinstance(action, BooleanOptionalAction):
        if not isinstance(value, bool):
            raise InputError(f"{key} in the config file must be true or false, not {value!r}.")
        return [f"--{key}" if value else f"--no-{key}"]
    if action.nargs is not None:
        return [f"--{key}", *map(str, value if isinstance(value, list) else [value])]
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, list) and action.type is flags.names:
        line = io.StringIO()
        csv.writer(line, lineterminator="").writerow(value)
        value = line.getvalue()
    return [f"--{key}={json.dumps(value) if isinstance(value, list | dict) else value}"]


def _spark_settings(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted dotted key as nested tables; put such keys together again."""
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _spark_settings(value, f"{prefix}{key}.")
        else:
            name = f"{prefix}{key}"
            name = name if name.startswith("spark.") else f"spark.{name}"
            yield name, str(value).lower() if isinstance(value, bool) else str(value)
