"""How rows differ from a model's training rows, as a table and in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ldaspark.errors import counted, listing
from ldaspark.results.markup import format_number, fragment, table, tag

SCORES = "(scores)"
NOTABLE = 0.1  # a smaller change is named only if it is the column's largest
_MOST_PRINTED = 10


@dataclass(frozen=True)
class Change:
    size: float
    words: str


@dataclass(frozen=True)
class ColumnDrift:
    column: str
    changes: Sequence[Change]
    missing: float
    unseen: float = 0.0
    training_missing: float = 0.0
    training_unseen: float = 0.0
    joint: float = 0.0  # of all its levels together

    @property
    def drift(self) -> float:
        return max([self.joint, *(change.size for change in self.changes)])

    @property
    def words(self) -> str:
        largest, *others = sorted(self.changes, key=lambda change: -change.size)
        named = [largest, *(change for change in others if change.size >= NOTABLE)]
        return "; ".join(change.words for change in named if change.size)


class ModelDrift:
    """How some rows differ from a model's training rows, beyond the noise of both.

    Attributes:
        rows: how many were compared.
        columns: a row for each `column` and one for ``(scores)``, the worst first. `drift` is in
            standard deviations, and levels off at 3.14; 0.25 is a usual limit. `missing` and
            `unseen` are shares of the rows, beside those in training, and `change` says what moved.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15] * 50, "label": [*"aaaabbbb"] * 50})
    >>> model = LinearDiscriminantAnalysis().fit(table)
    >>> model.drift(table[["x"]]).worst, model.drift(table[["x"]] * 100).above(0.25)
    (0.0, ['x', '(scores)'])
    """

    def __init__(self, rows: int, columns: Sequence[ColumnDrift]) -> None:
        self.rows = rows
        worst_first = sorted(columns, key=lambda each: -round(each.drift, 6))
        self.columns = pd.DataFrame(
            {
                "column": each.column,
                "drift": each.drift,
                "missing": each.missing,
                "unseen": each.unseen,
                "trainingMissing": each.training_missing,
                "trainingUnseen": each.training_unseen,
                "change": each.words,
            }
            for each in worst_first
        )

    @property
    def worst(self) -> float:
        """The largest drift."""
        return float(self.columns["drift"].max())

    def above(self, limit: float = 0.25) -> list[str]:
        """The columns whose drift is above `limit`, the worst first."""
        return list(self.columns["column"][self.columns["drift"] > limit])

    def __repr__(self) -> str:
        moved = self.columns[self.columns["drift"] > 0]
        shown = moved.head(max(_MOST_PRINTED, len(self.above())))
        lines = [self._title]
        lines += [f"  {row.drift:.2f}  {row.column}: {row.change}" for row in shown.itertuples()]
        if len(shown) < len(moved):
            lines.append(f"  ... and {len(moved) - len(shown):,} more")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return fragment([tag("h3", self._title), table(self.columns.set_index("column"))])

    @property
    def _title(self) -> str:
        rows = counted(self.rows, "row")
        if not self.worst:
            return f"No drift of {rows} from the training rows, beyond noise."
        return f"The drift of {rows} from the training rows:"


def share_change(
    size: float, what: str, now: float, before: float, examples: Sequence[str] = ()
) -> Change:
    such_as = f", such as {listing(examples, 3)}" if examples else ""
    return Change(
        size, f"{what} in {_percent(now)} of the rows, against {_percent(before)}{such_as}"
    )


def number_change(size: float, what: str, now: float, before: float) -> Change:
    texts = [format_number(value) for value in (now, before)]
    if texts[0] == texts[1]:  # far from zero
        texts = [f"{value:.12g}" for value in (now, before)]
    return Change(size, f"{what} is {texts[0]}, against {texts[1]}")


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 0 < share < 0.1 else f"{np.round(100 * share, 1):g}%"
