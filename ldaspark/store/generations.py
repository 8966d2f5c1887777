"""Replacing a stored result where nothing can be renamed.

Each write puts its arrays under a new name in data/, and only then adds a line of metadata that
names them. A reader takes the latest whole line, so it finds the old result or the new.
"""

import json
import re
import uuid
from collections.abc import Iterable

_NAME = re.compile(r"generation-(\d{8})-[0-9a-f]{32}")


def latest(lines: Iterable[str]) -> str | None:
    """The latest of the lines under metadata/. One that is cut short counts last."""
    return max(lines, key=lambda line: (generation_in(line) or "", _is_whole(line)), default=None)


def following(metadata: str, before: str | None) -> tuple[str, str]:
    """The name of the generation after that of `before`, and the metadata with it."""
    number = number_of(generation_in(before) or "") + 1
    name = f"generation-{number:08}-{uuid.uuid4().hex}"
    return name, json.dumps({**json.loads(metadata), "generation": name})


def generation_in(metadata: str | None) -> str | None:
    try:
        match = _NAME.fullmatch(json.loads(metadata or "")["generation"])
    except (ValueError, KeyError, TypeError):
        return None
    return match[0] if match else None


def number_of(name: str) -> int:
    """0 for a file that belongs to no generation."""
    match = _NAME.search(name)
    return int(match[1]) if match else 0


def _is_whole(line: str) -> bool:
    return line.rstrip().endswith("}")
