"""Recording where a result came from."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import reduce
from typing import Any

import pyspark

from ldaspark import __version__
from ldaspark.core.arrays import add_by_key
from ldaspark.engine.table import Table
from ldaspark.engine.table_data import TableData
from ldaspark.features.decoding.blocks import Tally
from ldaspark.features.decoding.faults import UNSEEN, WORD
from ldaspark.features.decoding.unfamiliar import unfamiliar_counts
from ldaspark.origin import Origin, Weights

_MOST_INPUTS = 100  # a table may have a million files, and the record is one line of JSON


def origin_of(table: Table, data: TableData) -> Origin:
    """After a pass over `data`."""
    tally = data.tally
    origin: Origin = {
        "inputs": tuple(table.inputs[:_MOST_INPUTS]),
        "reader": data.route.reader,
        "reader_reason": data.route.reason,
        "rows": tally.used,
        "skipped_rows": tally.skipped,
        "unlabelled_rows": tally.unlabelled,
        "invalid": tally.faults.by_column(),
        "unfamiliar": unfamiliar_counts(tally.filled),
        "created": now(),
        "versions": versions(),
    }
    if tally.used_weight:
        origin["weights"] = {
            "rows": tally.used_weight,
            "skipped_rows": tally.skipped_weight,
            "invalid": dict(tally.invalid_weights),
        }
    if table.version is not None:
        origin["table_version"] = table.version
    if levels := _an_example_each(tally, UNSEEN):
        origin["unseen_levels"] = levels
    if words := _an_example_each(tally, WORD):
        origin["words"] = words
    return origin


def summed_weights(records: Sequence[Mapping[str, Any]]) -> Weights:
    """Of several origins. In one without weights, each row counts once."""
    parts = [record.get("weights", record) for record in records]
    return {
        "rows": sum(part["rows"] for part in parts),
        "skipped_rows": sum(part["skipped_rows"] for part in parts),
        "invalid": reduce(add_by_key, (part["invalid"] for part in parts), {}),
    }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def versions() -> dict[str, str]:
    return {"ldaspark": __version__, "pyspark": pyspark.__version__}


def _an_example_each(tally: Tally, fault: str) -> dict[str, str]:
    return {column: values[0] for column, values in tally.faults.examples_of(fault).items()}
