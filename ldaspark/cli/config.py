"""A config file's values, as the flags that they stand for."""

import errno
import json
import tomllib
from argparse import Action, Namespace
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ldaspark.cli.flag_values import name_list
from ldaspark.errors import InputError, as_csv_line, spelling_hint

# For each command, its flags without their dashes.
Commands: TypeAlias = Mapping[str, Mapping[str, Action]]

# These flags add to a list. Any of a group on the command line replaces the file's for the group.
_LIST_FLAGS = ({"input", "table", "stats", "compare"}, {"grid"})
_OTHER_SECTIONS = {"spark", "airflow"}
_TWO_MEANINGS = {"format", "compare"}  # for two commands


def flags_from_config(
    args: Namespace, commands: Commands, read_text: Callable[[str], str]
) -> list[str]:
    """To go before the command line's own, which therefore win."""
    config = _read(args.config, read_text)
    _check_keys(args.config, config, commands)
    actions = commands[args.command]
    sections = {name: config[name] for name in commands if isinstance(config.get(name), dict)}
    values = {
        key: value
        for key, value in config.items()
        if key in actions
        and key not in sections
        and not _is_for_another(key, value, args, commands)
    }
    values.update(sections.get(args.command, {}))
    for group in _LIST_FLAGS:
        if any(getattr(args, flag, None) for flag in group):
            values = {key: value for key, value in values.items() if key not in group}

    flags = []
    for key, value in values.items():
        flags += _as_flags(key, value, actions[key])
    for key, value in _spark_settings(config.get("spark", {})):
        flags.append(f"--conf={key}={value}")
    return flags


def _is_for_another(key: str, value: Any, args: Namespace, commands: Commands) -> bool:
    """Two commands may mean different things by one flag, as export and fit do by --format."""

    def takes(action: Action) -> bool:
        if action.nargs == 0:
            return isinstance(value, bool)
        return not (action.choices and isinstance(value, str)) or value in action.choices

    others = [actions[key] for actions in commands.values() if key in actions]
    is_ours = takes(commands[args.command][key])
    return key in _TWO_MEANINGS and not is_ours and any(map(takes, others))


def read_local(path: str) -> str:
    return Path(path).read_text(encoding="utf-8-sig")


def _read(path: str, read_text: Callable[[str], str]) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except FileNotFoundError:
        raise InputError(f"The config file {path} does not exist.") from None
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == errno.EIO:
            raise  # the store failed, so a retry may help
        raise InputError(f"The config file {path} cannot be read: {error}") from None


def _check_keys(path: str, config: Mapping[str, Any], commands: Commands) -> None:
    def check(key: str, known: Collection[str], where: str) -> None:
        if key == "result-file":
            raise InputError(f"{path}: result-file is new for each run, so it must be a flag.")
        if key not in known:
            raise InputError(f"{path}: {key} is not a flag of {where}.", spelling_hint(key, known))

    every_flag = [flag for actions in commands.values() for flag in actions]
    for key, value in config.items():
        is_section = isinstance(value, dict)
        if is_section and key in commands:
            for flag in value:
                check(flag, commands[key], key)
        elif not (is_section and key in _OTHER_SECTIONS):
            check(key, every_flag, "any command")


def _as_flags(key: str, value: Any, action: Action) -> list[str]:
    is_switch = action.nargs == 0
    if is_switch:
        if not isinstance(value, bool):
            raise InputError(f"{key} in the config file must be true or false, not {value!r}.")
        return [f"--{key}" if value else f"--no-{key}"]
    if action.nargs is not None:
        words = value if isinstance(value, list) else [value]
        return [f"--{key}", *map(str, words)]
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, list) and action.type is name_list:
        value = as_csv_line(value)
    elif isinstance(value, list | dict):
        value = json.dumps(value)
    return [f"--{key}={value}"]


def _spark_settings(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted dotted key as nested tables; put such keys together again."""
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _spark_settings(value, f"{prefix}{key}.")
        else:
            name = "spark." + f"{prefix}{key}".removeprefix("spark.")
            yield name, str(value).lower() if isinstance(value, bool) else str(value)
