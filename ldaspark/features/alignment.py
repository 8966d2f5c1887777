"""Two slices of one table in the same terms, so that they can be merged or compared."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.errors import InputError, listing, warn
from ldaspark.features.binding.spellings import FEW_SHARE
from ldaspark.features.dates import ISO, DatePart
from ldaspark.features.encoded import Encoded
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.features.values import level_codes
from ldaspark.tables.numerals import Notation, numbers_in
from ldaspark.tables.types import DURATION


@dataclass(frozen=True, eq=False)
class Side:
    """A slice, with what it has judged from its own rows."""

    encoded: Encoded
    found: Collection[str]  # the categories that nobody named
    left_out: Collection[str]  # by its own judgement
    unused: Collection[str] | None  # all its table's other columns; unknown up to format 3


def aligned(mine: Side, theirs: Side) -> tuple[Encoded, Encoded]:
    """With the same columns and the first's spellings, but each with its own levels and fills."""
    second = _with_kinds_of(mine.encoded, theirs)
    first = _with_kinds_of(second, mine)
    disputed = _disputed(first.layout, second.layout, theirs)
    disputed |= _disputed(second.layout, first.layout, mine)
    if disputed:
        warn(
            f"{listing(sorted(disputed))} is left out, as the batches have judged it differently. "
            "To keep it, name it in featuresCols or categoricalCols, and compute them again."
        )
        first = first.without(disputed)
        second = second.without(disputed)
    _check_comparable(first.layout, second.layout)
    own_levels = second.layout.levels
    levels = {name: _respelled(own_levels[name], first.layout.levels[name]) for name in own_levels}
    joint = replace(
        first.layout,
        dates=_joint_dates(first.layout.dates, second.layout.dates),
        types={**second.layout.types, **first.layout.types},
        notations=_joint_notations(first.layout.notations, second.layout.notations),
        missing_words=tuple(sorted({*first.layout.missing_words, *second.layout.missing_words})),
    )
    return replace(first, layout=joint), replace(
        second, layout=replace(second.layout, levels=levels)
    )


def _joint_dates(
    first: Mapping[str, DatePart], second: Mapping[str, DatePart]
) -> dict[str, DatePart]:
    """Every order reads ISO's dates too."""
    joint = dict(first)
    for name, date in second.items():
        known = joint.setdefault(name, date).order
        if known == ISO:
            joint[name] = replace(joint[name], order=date.order)
        elif date.order not in (known, ISO):
            raise InputError(
                f"The dates in {date.column!r} have the {known} in one batch, and the "
                f"{date.order} in another.",
                "Spell them alike, and compute that batch again.",
            )
    return joint


def _with_kinds_of(other: Encoded, side: Side) -> Encoded:
    """A column with no value has no kind yet, and levels that spell numbers may be those."""
    own = side.encoded
    wanted = other.layout
    if own.layout.packed or wanted.packed:
        return own
    empty = own.empty_columns
    if own.layout.fills and side.unused is not None:  # JSON may leave out a key that is null
        absent = set(wanted.sources).difference(own.layout.sources, side.unused)
        is_renamed = not set(own.layout.sources) <= set(wanted.sources)
        empty |= set() if is_renamed else absent
    empty = {name for name in empty if _kind_of(name, own.layout) != _kind_of(name, wanted)}
    if empty:
        own = own.without(empty)
    for name in sorted(empty.intersection(wanted.sources)):
        own = own.with_empty_category(name)

    for name in wanted.columns:
        if name in own.layout.levels and (name in empty or name in side.found):
            values = _values_of_levels(name, own, other)
            if values is not None:
                own = own.with_category_as_number(name, values)
    return own if own is side.encoded else own.in_order_of(wanted)


def _kind_of(name: str, layout: Layout) -> str | None:
    if name in layout.levels:
        return "category"
    return "number" if name in layout.columns else None


def _values_of_levels(name: str, own: Encoded, other: Encoded) -> Array | None:
    """As the other reads its numbers. None if the rows of both would have too many words."""
    shares = own.level_shares(name)
    if RARE_LEVEL in shares or name in other.empty_columns:
        return None
    texts = pa.array([None if level == MISSING_LEVEL else level for level in shares], pa.string())
    values, is_word = numbers_in(texts, other.layout.notations.get(name, Notation()))
    words = np.array(list(shares.values()))[is_word].sum() * own.moments.total
    are_few = words <= FEW_SHARE * (own.moments.total + other.moments.total)
    return values if are_few and (own.layout.fills or not np.isnan(values).any()) else None


def _disputed(layout: Layout, other: Layout, other_side: Side) -> set[str]:
    """The columns of `layout` that the other slice, by itself, has taken for something else."""
    disputed = set(layout.sources).intersection(other_side.left_out)
    if other_side.unused is None:  # it could read neither of these
        disputed.update(layout.nested, layout.notations)
    disputed.difference_update(other.sources)
    return disputed | set(layout.columns).intersection(other.levels, other_side.found)


def _respelled(levels: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    """Each as the known level that it would match when scored, unless another is that already."""
    codes, _ = level_codes(pa.array(levels, pa.string()), pa.array(known, pa.string()))
    taken = set(levels)
    respelled = []
    for level, code in zip(levels, codes, strict=True):
        is_free = code >= 0 and known[code] not in taken
        respelled.append(known[code] if is_free else level)
        taken.add(respelled[-1])
    return tuple(respelled)


def _joint_notations(
    first: Mapping[str, Notation], second: Mapping[str, Notation]
) -> dict[str, Notation]:
    joint = {**second, **first}
    for name in first.keys() & second.keys():
        units = {first[name].unit, second[name].unit} - {""}
        if len(units) > 1:
            raise InputError(
                f"The batches have {name!r} in the units {listing(sorted(map(str, units)))}."
            )
        decimal = first[name].decimal or second[name].decimal
        joint[name] = Notation(decimal, units.pop() if units else "")
    return joint


def _check_comparable(first: Layout, second: Layout) -> None:
    mine = _columns_of(first)
    theirs = _columns_of(second)
    only_in = {"first": mine - theirs, "second": theirs - mine}
    differences = [
        f"only the {side} has {listing(sorted(names))}" for side, names in only_in.items() if names
    ]
    if differences:
        raise InputError(
            f"The batches have different features: {', and '.join(differences)}.",
            "Name the same columns for both. A column may be absent from a batch with "
            "fillMissing (--fill-missing).",
        )
    types = {**first.types, **second.types}
    durations = [name for name in types if types[name] == DURATION]
    if durations and first.in_ticks != second.in_ticks:
        raise InputError(
            f"One batch has the duration {listing(durations)} in seconds, but the other is older "
            "and has it in an unknown unit.",
            "Compute that one again.",
        )


def _columns_of(layout: Layout) -> set[str]:
    return {*layout.names[: layout.numbers], *(f"{name} (a category)" for name in layout.levels)}
