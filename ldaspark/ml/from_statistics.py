"""From stored statistics to the features that an estimator's params ask for."""

from dataclasses import replace

import numpy as np

from ldaspark.core.labels import warn_of_lookalikes
from ldaspark.core.moments.moments import Moments
from ldaspark.engine.table_data import warn_of_weight_kind
from ldaspark.errors import InputError, listing, warn
from ldaspark.features.binding.left_out import EMPTY, ONE_VALUE, warn_of_left_out
from ldaspark.features.columns import Columns
from ldaspark.features.decoding.unfamiliar import FILLED_CELLS, UNSEEN_LEVELS
from ldaspark.features.encoded import Encoded
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.origin import Origin
from ldaspark.store.states import StatisticsState
from ldaspark.tables.names import find_columns, has_column


def bind_statistics(statistics: ClassStatistics, said: Columns) -> tuple[Moments, Layout, Origin]:
    """As a pass over their rows would give them."""
    state = statistics._state
    for name, levels in state.layout.levels.items():
        warn_of_lookalikes(levels, f"Levels of {name!r}")
    encoded = Encoded(_with_weight_kind(state, said.relative), state.layout)
    idle = _idle_columns(encoded, _named(state, said))
    warn_of_left_out(idle)
    left_out = _left_out_of_slices(state) | idle
    unused = {*idle, *encoded.constant_dates}
    if unused:
        encoded = encoded.without(unused)
    encoded = encoded.with_rare_levels_pooled(set(state.found) - unused, said.most_levels)
    encoded = encoded.with_shares_of_dates()
    if said.fills_missing:
        encoded = encoded.with_fills()
    origin = statistics.origin
    origin["left_out"] = left_out
    origin["unfamiliar"] = _unfamiliar(encoded, origin)
    if said.features is None and not said.excluded:
        return encoded.moments, encoded.layout, origin
    features = _wanted_features(said, encoded.layout, state)
    moments = encoded.moments.select(np.array(features, np.intp))
    return moments, encoded.layout.choose(features), origin


def _idle_columns(encoded: Encoded, named: set[str]) -> dict[str, str]:
    """Each batch has kept them, as other rows could have had values."""
    idle = {name: ONE_VALUE for name, levels in encoded.layout.levels.items() if len(levels) == 1}
    idle.update(dict.fromkeys(encoded.empty_columns, EMPTY))
    return {name: idle[name] for name in sorted(idle.keys() - named)}


def _left_out_of_slices(state: StatisticsState) -> dict[str, str]:
    used = set(state.layout.inputs)
    records = [part.get("left_out", {}) for part in state.slices]
    return {
        name: reason for record in records for name, reason in record.items() if name not in used
    }


def _named(state: StatisticsState, said: Columns) -> set[str]:
    named = {*(said.features or ()), *state.layout.levels.keys() - set(state.found)}
    return named.union(*(part["params"].get("featuresCols") or () for part in state.slices))


def _with_weight_kind(state: StatisticsState, relative: bool | None) -> Moments:
    if state.is_decayed:  # which has fixed what one observation weighs
        if relative is not None and state.has_doubtful_weights:
            raise InputError(
                "weightKind comes too late for decayed statistics.",
                "Give it when they are computed.",
            )
        return state.moments
    if relative is not None:
        return replace(state.moments, relative=relative)
    if state.has_doubtful_weights:
        warn_of_weight_kind(state.moments.relative)
    return state.moments


def _unfamiliar(encoded: Encoded, origin: Origin) -> dict[str, dict[str, int]]:
    """As a pass over the rows would count them."""
    rows = origin["rows"] + origin["skipped_rows"]
    counts = {}
    for kind, level in ((FILLED_CELLS, MISSING_LEVEL), (UNSEEN_LEVELS, RARE_LEVEL)):
        shares = encoded.stand_in_shares(level)
        counts[kind] = {name: round(share * rows) for name, share in shares.items()}
    return counts


def _wanted_features(said: Columns, layout: Layout, state: StatisticsState) -> list[int]:
    """The numbers, in the order that they are named in, and then the other features."""
    variables = {variable.name: variable for variable in layout.variables}
    names = list(variables)
    if said.features is not None:
        named = find_columns(
            [*state.layout.names[: layout.numbers], *state.layout.levels], said.features, "feature"
        )
        names = list(dict.fromkeys([*named, *layout.levels]))
    excluded = _excluded(said, state)
    kept = [variables[name] for name in names if name not in excluded]
    own = [variable.number for variable in kept if variable.number is not None]
    others = {feature for variable in kept for feature in variable.features} - set(own)
    if not (own or others):
        raise InputError(f"No feature is left among {listing(variables, 12)}.")
    return own + sorted(others)


def _excluded(said: Columns, state: StatisticsState) -> set[str]:
    """Each must be a column of the tables that the statistics are of, if they list those."""
    layout = state.layout
    known = [*(variable.name for variable in layout.variables), *layout.inputs, state.label]
    for part in state.slices:
        known += [*part.get("other_columns", ()), *part.get("left_out", ())]
        known += part["params"].get("excludeCols") or ()
    known = list(dict.fromkeys(known))
    wanted = said.excluded
    if not all("other_columns" in part for part in state.slices):
        wanted = [name for name in said.excluded if has_column(known, name)]
        unknown = [name for name in said.excluded if name not in wanted]
        if unknown:
            warn(f"The statistics have no column {listing(unknown)} to exclude.")
    excluded = set(find_columns(known, wanted, "excluded"))
    in_structs = tuple(f"{name}." for name in excluded)
    excluded.update(name for name in layout.nested if name.startswith(in_structs))
    excluded.update(name for name, date in layout.dates.items() if date.column in excluded)
    if layout.packed and layout.columns[0] in excluded:
        excluded.update(layout.names[: layout.numbers])
    return excluded
