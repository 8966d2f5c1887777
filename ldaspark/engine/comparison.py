"""One pass that scores each row by two models, which may read different columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.core.labels import label_texts
from ldaspark.core.rules.decision import Decision
from ldaspark.core.rules.rule import Rule
from ldaspark.core.validation.evaluation import true_codes
from ldaspark.core.validation.paired import PairedLosses, row_losses
from ldaspark.engine.runner import merge_all
from ldaspark.engine.table import Table
from ldaspark.errors import InputError
from ldaspark.features.decoding.blocks import BlockReader, with_short_ones_joined
from ldaspark.features.decoding.parts import Roles, split_off
from ldaspark.tables.conversion import floats
from ldaspark.tables.types import ticks_of


@dataclass(frozen=True, eq=False)
class Rival:
    rule: Rule
    roles: Roles
    is_in_force: bool  # then a class that it lacks is no fault of its own, and gives NaN too

    def losses(self, batch: pa.RecordBatch, payer: Decision) -> Array:
        """Of a batch with its roles' columns. A row that it cannot score has NaN."""
        # Each row's number rides along as its fold, since blocks lack the invalid rows.
        roles = replace(self.roles, fold="row", sparse=self.rule.takes_sparse)
        numbers = pa.array(np.arange(len(batch)))
        numbered = pa.record_batch([*batch.columns, numbers], [*batch.schema.names, "row"])
        losses = np.full(len(batch), np.nan)
        known = label_texts(self.rule.classes)
        for block in BlockReader(roles).blocks([numbered]):
            if self.is_in_force:
                block = block.take(true_codes(block, known) >= 0)
            for part in block.split(self.rule.cells_per_row):
                assert part.folds is not None
                losses[part.folds.astype(int)] = row_losses(self.rule, part, payer)
        return losses


def paired_losses(table: Table, first: Rival, second: Rival) -> PairedLosses:
    """By the first one's costs, if it has any."""
    _check_units(table, first, second)
    extras = [*first.roles.extras, *second.roles.layout.inputs, *second.roles.extras]
    batches = table.read(first.roles.layout, extras).batches
    paired = batches.map(partial(_pair, first, second)).map(partial(merge_all, add))
    losses: PairedLosses | None = paired.reduce(add, "comparison of two models")
    assert losses is not None
    return losses


def _pair(first: Rival, second: Rival, batches: Iterator[pa.RecordBatch]) -> Iterator[PairedLosses]:
    for batch in with_short_ones_joined(batches):
        ours, theirs = split_off(batch, len(second.roles.layout.inputs) + len(second.roles.extras))
        column = first.roles.rows_of(ours).weight
        weights = np.ones(len(batch)) if column is None else floats(column)
        own = first.losses(ours, first.rule)
        other = second.losses(theirs, first.rule)
        yield PairedLosses.of(own, other, weights, first.roles.relative)


def _check_units(table: Table, first: Rival, second: Rival) -> None:
    """One pass reads all durations in one way."""
    if first.roles.layout.in_ticks == second.roles.layout.in_ticks:
        return
    for name in second.roles.layout.columns:
        if ticks_of(table.fields.field(name)):
            raise InputError(
                f"The two models are from releases that read {name!r} in different units.",
                "Fit the older one again.",
            )
