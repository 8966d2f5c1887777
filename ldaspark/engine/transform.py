"""Adding a scorer's outputs to a table that Python reads itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any

import pyarrow as pa

from ldaspark.engine.runner import AnyStep, Partitions
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.table import ScanTable, Table
from ldaspark.features.decoding.blocks import Tally, with_short_ones_joined
from ldaspark.features.decoding.matrices import decode_features
from ldaspark.features.layout import Layout
from ldaspark.tables.conversion import as_portable
from ldaspark.tables.other_frames import is_pandas
from ldaspark.tables.types import portable_type


@dataclass(frozen=True)
class ScoredBatches:
    """Lazy batches of the columns that pass through, and then the outputs."""

    batches: Partitions
    fields: pa.Schema
    scorer: Scorer


def transform_scan(scan: ScanTable, scorer: Scorer) -> ScoredBatches:
    kept = scan.source.kept
    scorer.check_can_add_to([column.name for column in kept])
    step = scorer.as_step(scan.runner, partial(_step_of, len(kept)))
    batches = scan.batches(scorer.layout, with_kept=True).map(step)
    return ScoredBatches(batches, pa.schema([*kept, *scorer.fields]), scorer)


def tally_of(table: Table, layout: Layout) -> Tally:
    """Make one pass, for the rows that cannot be scored and the values that get a stand-in."""
    tallies = table.read(layout).batches.map(partial(_tally_of_partition, layout))
    return tallies.reduce(add, "missing cells and unseen values") or Tally()


def outputs_in_memory(scan: ScanTable, scorer: Scorer) -> pa.Table:
    """The output columns alone, for every row. They are null where a row is to be skipped."""
    if scorer.handle_invalid == "skip":
        scorer = replace(scorer, handle_invalid="keep")
    scored = transform_scan(scan.keep(), scorer)
    batches = scored.batches.map(_as_one_list).reduce(add, "scores") or []
    named = [pa.record_batch(batch.columns, schema=scored.fields) for batch in batches]
    return pa.Table.from_batches(named, scored.fields)


def with_outputs(table: Any, outputs: pa.Table, drop_unscored: bool) -> Any:
    """A table of pandas, which keeps its index, or of pyarrow, with these columns added."""
    is_scored = outputs.column(0).is_valid()
    if is_pandas(table):
        result = table.assign(**{name: outputs[name].to_numpy() for name in outputs.column_names})
        return result[is_scored.to_numpy()] if drop_unscored else result
    columns = [*table.columns, *outputs.columns]
    if drop_unscored:
        columns = [_filtered(column, is_scored) for column in columns]
    pairs = zip([*table.schema, *outputs.schema], columns, strict=True)
    fields = [field.with_type(column.type) for field, column in pairs]
    return pa.table(columns, schema=pa.schema(fields, table.schema.metadata))


def _filtered(column: pa.ChunkedArray, mask: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        return column.filter(mask)
    except pa.ArrowNotImplementedError:  # as for the string views of Polars
        chunks = [as_portable(chunk) for chunk in column.chunks]
        return pa.chunked_array(chunks, portable_type(column.type)).filter(mask)


def _as_one_list(batches: Iterator[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    yield list(batches)


def _step_of(kept_columns: int, scorer: Scorer) -> AnyStep:
    return partial(scorer.score_beside_kept, kept_columns)


def _tally_of_partition(layout: Layout, batches: Iterator[pa.RecordBatch]) -> Iterator[Tally]:
    tally = Tally()
    for batch in with_short_ones_joined(batches):
        tally.used += len(batch)
        for decoded in decode_features(batch, layout, keep_sparse=True, filled=tally.filled):
            tally.faults += decoded.faults.counts
    yield tally
