"""What a result records about where it came from."""

from datetime import UTC, datetime
from typing import Any

import pyspark

from ldaspark import __version__
from ldaspark.engine.table import ScanTable, Table
from ldaspark.engine.table_data import TableData
from ldaspark.features.decoding.blocks import Tally
from ldaspark.features.decoding.faults import UNSEEN, WORD
from ldaspark.features.decoding.unfamiliar import unfamiliar_counts

_MOST_INPUTS = 100  # a table may have a million files, and the record is one line of JSON


def origin_of(table: Table, data: TableData) -> dict[str, Any]:
    """After a pass over `data`."""
    origin: dict[str, Any] = {"inputs": tuple(table.inputs[:_MOST_INPUTS]), "reader": data.reader}
    if isinstance(table, ScanTable) and table.version is not None:
        origin["table_version"] = table.version
    return origin | row_counts(data.tally) | time_and_versions()


def row_counts(tally: Tally) -> dict[str, Any]:
    counts = {
        "rows": tally.used,
        "skipped_rows": tally.skipped,
        "unlabelled_rows": tally.unlabelled,
        "invalid": tally.faults.by_column(),
        "unfamiliar": unfamiliar_counts(tally.filled),
    }
    for key, fault in (("unseen_levels", UNSEEN), ("words", WORD)):
        examples = tally.faults.examples_of(fault)
        if examples:
            counts[key] = {column: values[0] for column, values in examples.items()}
    return counts


def time_and_versions() -> dict[str, Any]:
    versions = {"ldaspark": __version__, "pyspark": pyspark.__version__}
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}
