"""Labels as text, for people and for formats that have only text."""

import unicodedata
from collections.abc import Sequence

from ldaspark.core.data import Label
from ldaspark.errors import listing, warn


def label_text(label: Label) -> str:
    """The usual spelling of a label: ``3`` for 3.0, ``true`` for True."""
    if isinstance(label, bool):
        return str(label).lower()
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)


def label_kind(label: Label) -> str:
    if isinstance(label, str):
        return "text"
    return "boolean" if isinstance(label, bool) else "numeric"


def warn_of_lookalikes(classes: Sequence[Label]) -> None:
    spellings: dict[str, list[Label]] = {}
    for label in classes:
        plain = unicodedata.normalize("NFKC", str(label)).strip().casefold()
        spellings.setdefault(plain, []).append(label)
    alike = [label for group in spellings.values() if len(group) > 1 for label in group]
    if alike:
        warn(
            "Classes that differ only in case, spaces or Unicode form are kept apart: "
            f"{listing(alike)}."
        )
