"""Two slices of one table in the same terms, so that they can be merged or compared."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.recoding import with_indicators
from ldaspark.errors import InputError, listing
from ldaspark.features.encoded import Encoded
from ldaspark.features.layout import MISSING_LEVEL, Fills, Layout
from ldaspark.features.values import level_codes
from ldaspark.tables.numerals import Notation
from ldaspark.tables.types import DURATION


def aligned(first: Encoded, second: Encoded) -> tuple[Encoded, Encoded]:
    """With the same columns and the first's spellings, but each with its own levels and fills."""
    second = _with_kinds_of(first.layout, second)
    first = _with_kinds_of(second.layout, first)
    _check_comparable(first.layout, second.layout)
    own_levels = second.layout.levels
    levels = {name: _respelled(own_levels[name], first.layout.levels[name]) for name in own_levels}
    joint = replace(
        first.layout,
        types={**second.layout.types, **first.layout.types},
        notations=_joint_notations(first.layout.notations, second.layout.notations),
        missing_words=tuple(sorted({*first.layout.missing_words, *second.layout.missing_words})),
    )
    return replace(first, layout=joint), replace(
        second, layout=replace(second.layout, levels=levels)
    )


def _with_kinds_of(other: Layout, own: Encoded) -> Encoded:
    """A column with no value has no kind yet, so it becomes what it is in the other slice."""
    empty = own.empty_columns
    changed = {name for name in empty if _kind_of(name, own.layout) != _kind_of(name, other)}
    if not changed:
        return own
    own = own.without(changed)
    for name in changed.intersection(other.columns):
        own = _with_empty_number(own, name)

    layout = own.layout
    assert layout.fills is not None
    levels = {
        **dict.fromkeys(changed.intersection(other.levels), (MISSING_LEVEL,)),
        **layout.levels,
    }
    shares = (*(np.ones(1) for _ in range(len(levels) - len(layout.levels))), *layout.fills.shares)
    own = replace(
        own, layout=replace(layout, levels=levels, fills=replace(layout.fills, shares=shares))
    )
    return own.in_order_of(other)


def _kind_of(name: str, layout: Layout) -> str | None:
    if name in layout.levels:
        return "category"
    return "number" if name in layout.columns else None


def _with_empty_number(own: Encoded, name: str) -> Encoded:
    """After the other numbers. It is always 0, and its flag always 1."""
    layout = own.layout
    assert layout.fills is not None
    width = layout.width
    count = len(layout.columns)
    nothing = sparse.csr_array((width, 2))
    moments = with_indicators(own.moments, np.arange(width), nothing, np.array([0.0, 1.0]))
    order = np.r_[:count, width, count:width, width + 1]
    fills = Fills(np.append(layout.fills.centres, 0), (*layout.flagged, count), layout.fills.shares)
    layout = replace(layout, columns=(*layout.columns, name), fills=fills)
    return Encoded(moments.select(order), layout)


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
                f"The slices have {name!r} in the units {listing(sorted(map(str, units)))}."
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
            f"The slices have different features: {', and '.join(differences)}. Name the same "
            "columns for both. One with no value in a slice needs fillMissing (--fill-missing)."
        )
    types = {**first.types, **second.types}
    durations = [name for name in types if types[name] == DURATION]
    if durations and first.in_ticks != second.in_ticks:
        raise InputError(
            f"One slice has the duration {listing(durations)} in seconds, but the other is "
            "older and has it in an unknown unit. Compute that one again."
        )


def _columns_of(layout: Layout) -> set[str]:
    return {*layout.names[: layout.numbers], *(f"{name} (a category)" for name in layout.levels)}
