"""Adding a scorer's outputs to a table: lazily on Spark, and at once for a table in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import pyarrow as pa

from ldaspark.engine.runner import Partitions
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.table import Scan, Table
from ldaspark.errors import InputError, listing
from ldaspark.tables.memory import is_pandas


@dataclass(frozen=True)
class Scored:
    """Lazy batches of the columns that pass through, and then the outputs."""

    batches: Partitions
    fields: pa.Schema
    scorer: Scorer


def score_scan(table: Scan, scorer: Scorer) -> Scored:
    kept = table.source.kept
    check_output_names([field.name for field in kept], scorer)
    step = scorer.sent(table.runner, Scorer.score_beside_kept)
    batches = table.batches(scorer.layout, with_kept=True).map(step)
    return Scored(batches, pa.schema([*kept, *scorer.fields]), scorer)


def score_in_memory(dataset: Any, table: pa.Table, scan: Table, scorer: Scorer) -> Any:
    """pandas comes back as pandas with its index, and all else as a pyarrow Table."""
    check_output_names(table.column_names, scorer)
    keeping = replace(scorer, invalid="keep") if scorer.invalid == "skip" else scorer
    assert isinstance(scan, Scan)
    scored = score_scan(scan.keep(), keeping)
    batches = scored.batches.map(lambda batches: iter([list(batches)])).reduce(add, "scores") or []
    outputs = pa.Table.from_batches(
        [pa.record_batch(b.columns, schema=scored.fields) for b in batches], scored.fields
    )
    wanted = outputs.column(0).is_valid()
    if is_pandas(dataset):
        result = dataset.assign(**{name: outputs[name].to_numpy() for name in outputs.column_names})
        return result[wanted.to_numpy()] if scorer.invalid == "skip" else result
    result = pa.table(
        [*table.columns, *outputs.columns],
        schema=pa.schema([*table.schema, *outputs.schema], table.schema.metadata),
    )
    return result.filter(wanted) if scorer.invalid == "skip" else result


def check_output_names(existing: Sequence[str], scorer: Scorer) -> None:
    if not (added := list(scorer.outputs.values())):
        raise InputError("Every output column's name is empty, so there is nothing to add.")
    lowered = [name.lower() for name in (*existing, *added)]
    if clashes := [name for name in added if lowered.count(name.lower()) > 1]:
        raise InputError(
            f"The output column {listing(dict.fromkeys(clashes))} already exists. "
            "Drop or rename it, or give the output another name."
        )
