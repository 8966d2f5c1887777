"""A job's outcome as a file, for a scheduler that gets neither its output nor its exit code."""

import json
from collections.abc import Mapping
from typing import Any

from ldaspark.cli.console import plain
from ldaspark.files.places import Place
from ldaspark.files.publish import check_destination, last_version, staged

_START = b'{"exit_code": '  # by which an earlier one is known


def clear_result(place: Place) -> None:
    """So that an earlier run's cannot pass for that of a run which dies."""
    check_destination(place, True, _obstacle)
    last_version(place).delete()


def write_result(place: Place, exit_code: int, facts: Mapping[str, Any]) -> None:
    content = json.dumps(plain({"exit_code": exit_code, **facts}))
    with staged(place, True, _obstacle) as fresh:
        fresh.write(f"{content}\n".encode())


def _obstacle(place: Place) -> str | None:
    is_result = not place.is_folder() and place.read(len(_START)) == _START
    return None if is_result else "is no job's result file"
