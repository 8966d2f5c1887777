"""Finding a column by the name that a user gave."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from difflib import get_close_matches

import pyarrow as pa

from ldaspark.errors import InputError, listing


def find_column(names: Sequence[str], wanted: str, role: str) -> str:
    """The column of this name or, failing that, the only one that differs in case or spaces."""
    matches = [name for name in names if name == wanted]
    matches = matches or [name for name in names if _plain(name) == _plain(wanted)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"The {role} column {wanted!r} could be any of {listing(matches)}.")
    by_plain_name = {_plain(name): name for name in names}
    near = get_close_matches(_plain(wanted), by_plain_name, n=1)
    hint = f" Did you mean {by_plain_name[near[0]]!r}?" if near else ""
    raise InputError(
        f"There is no {role} column {wanted!r}.{hint} The columns are {listing(names, 12)}."
    )


def has_column(names: Sequence[str], wanted: str) -> bool:
    return _plain(wanted) in map(_plain, names)


def nested(schema: pa.Schema, names: Collection[str]) -> dict[str, pa.Field]:
    """The fields in structs that these names stand for, where no column has the name itself."""
    found, columns = {}, set(schema.names)
    for name in (name for name in names if "." in name and name not in columns):
        with suppress(KeyError, AttributeError, TypeError):
            field = schema.field(name.partition(".")[0])
            for step in name.split(".")[1:]:
                field = field.type.field(step)
            found[name] = field.with_name(name)
    return found


def _plain(name: str) -> str:
    return " ".join(name.split()).casefold()
