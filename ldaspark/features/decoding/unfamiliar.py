"""How many of the scored rows' values a model does not know, against its training rows."""

from scipy import special

from ldaspark.errors import InputError, counted, listing, warn
from ldaspark.features.decoding.faults import MISSING, UNSEEN, UNSEEN_SEGMENT, WORD, FaultCounts
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.origin import Origin

FILLED_CELLS = "filled_cells"
UNSEEN_LEVELS = "unseen_levels"
UNSEEN_SEGMENTS = "unseen_segments"
_FAULTS = {
    FILLED_CELLS: (MISSING, WORD),
    UNSEEN_LEVELS: (UNSEEN,),
    UNSEEN_SEGMENTS: (UNSEEN_SEGMENT,),
}
_SAYINGS = {
    FILLED_CELLS: "is missing, and filled,",
    UNSEEN_LEVELS: "has an unseen or rare level",
    UNSEEN_SEGMENTS: "has an unseen segment, which the overall model scores,",
}
# A count is far more if twice the share in training, and this, would give it with at most
_ALLOWANCE = 0.02
_CHANCE = 0.001  # this chance.
_UNKNOWN_SHARE = 0.25  # of a value that an older model has seen, without a record of how often
_MOST_NAMED = 12


def unfamiliar_counts(filled: FaultCounts) -> dict[str, dict[str, int]]:
    """Each kind's count for each column that has any."""
    return {kind: filled.by_column(*faults) for kind, faults in _FAULTS.items()}


def warn_of_words(filled: FaultCounts) -> None:
    """Those among numbers."""
    counts = filled.by_column(WORD)
    words = filled.examples_of(WORD)
    parts = [
        f"{name!r} has {listing(words[name])} in {counted(counts[name], 'row')}" for name in words
    ]
    if parts:
        warn(f"Words among numbers count as missing cells: {'; '.join(parts[:_MOST_NAMED])}.")


def check_header_once(filled: FaultCounts) -> None:
    """Files that were joined end to end would give a class that is named like the label."""
    repeated = [name for name, words in filled.examples_of(WORD).items() if name in words]
    if repeated:
        raise InputError(
            f"The header stands again among the rows: {listing(repeated)} has its own name among "
            "its numbers.",
            "Remove that row, or give the files one by one.",
        )


def warn_of_unfamiliar(filled: FaultCounts, rows: int, fitted: Layout, origin: Origin) -> None:
    """`filled` is of so many scored rows, and `origin` is the model's."""
    parts = []
    for kind, counts in unfamiliar_counts(filled).items():
        usual = _training_shares(kind, fitted, origin)
        for column, count in counts.items():
            count = min(count, rows)  # a vector may have several in a row
            share = usual.get(column.casefold(), 0.0)
            if _is_far_more(count, rows, share, origin["rows"]):
                examples = filled.examples.get((column, _FAULTS[kind][-1]))
                such_as = f", such as {listing(examples, 3)}" if examples else ""
                parts.append(
                    f"{column!r} {_SAYINGS[kind]} in {count:,} of {counted(rows, 'row')} "
                    f"({count / rows:.0%}, against {share:.0%} in training){such_as}"
                )
    if parts:
        more = f"; and {len(parts) - _MOST_NAMED:,} more" if len(parts) > _MOST_NAMED else ""
        warn(f"The rows are unlike the training rows: {'; '.join(parts[:_MOST_NAMED])}{more}.")


def _is_far_more(count: int, rows: int, training_share: float, training_rows: int) -> bool:
    share = min(training_share + 1 / max(training_rows, 1), 1)  # as even none is no proof of none
    allowed = min(2 * share + _ALLOWANCE, (1 + share) / 2)
    return bool(special.bdtrc(count - 1, rows, allowed) < _CHANCE)


def _training_shares(kind: str, fitted: Layout, origin: Origin) -> dict[str, float]:
    """By the columns' names in lower case."""
    if kind in origin.get("unfamiliar", {}):
        rows = origin["rows"] + origin["skipped_rows"]
        shares = {name: count / rows for name, count in origin["unfamiliar"][kind].items()}
    else:
        shares = _shares_in_layout(kind, fitted)
    return {name.casefold(): min(share, 1) for name, share in shares.items()}


def _shares_in_layout(kind: str, fitted: Layout) -> dict[str, float]:
    """For a model of format 3 or earlier."""
    shares = {}
    if kind == FILLED_CELLS:
        sources = fitted.source_columns()
        shares = {sources[number]: _UNKNOWN_SHARE for number in fitted.flagged}
    stand_in = {FILLED_CELLS: MISSING_LEVEL, UNSEEN_LEVELS: RARE_LEVEL}.get(kind)
    for index, (name, levels) in enumerate(fitted.levels.items()):
        if stand_in in levels:
            fills = fitted.fills
            shares[name] = fills.shares[index][levels.index(stand_in)] if fills else _UNKNOWN_SHARE
    return shares
