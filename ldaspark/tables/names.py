"""Finding a column by the name that a user gave."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from ldaspark.errors import InputError, listing


def find_column(names: Sequence[str], wanted: str, role: str) -> str:
    """The column of this name or, failing that, the only one that differs in case or spaces."""
    matches = [name for name in names if name == wanted]
    if not matches:
        matches = [name for name in names if _plain(name) == _plain(wanted)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"The {role} column {wanted!r} could be any of {listing(matches)}.")
    by_plain_name = {_plain(name): name for name in names}
    near = get_close_matches(_plain(wanted), by_plain_name, n=1)
    hint = f" Did you mean {by_plain_name[near[0]]!r}?" if near else ""
    raise InputError(
        f"There is no {role} column {wanted!r}.", f"{hint} The columns are {listing(names, 12)}."
    )


def has_column(names: Sequence[str], wanted: str) -> bool:
    return _plain(wanted) in map(_plain, names)


def find_columns(names: Sequence[str], wanted: Iterable[str], role: str) -> list[str]:
    exact = set(names)  # a search for each of thousands of columns would be slow
    if len(exact) < len(names):
        exact.clear()
    return [name if name in exact else find_column(names, name, role) for name in wanted]


def _plain(name: str) -> str:
    return " ".join(name.split()).casefold()


def backquoted(name: str) -> str:
    """As Spark's SQL spells it."""
    return "`" + name.replace("`", "``") + "`"
