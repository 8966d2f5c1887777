"""What a result records about where it came from."""

from collections import Counter
from datetime import UTC, datetime
from typing import Any

import pyspark

from ldaspark import __version__
from ldaspark.engine.table import ScanTable, Table
from ldaspark.engine.table_data import TableData

_MOST_INPUTS = 100  # a table may have a million files, and the record is one line of JSON


def origin_of(table: Table, data: TableData) -> dict[str, Any]:
    """After a pass over `data`."""
    origin: dict[str, Any] = {"inputs": tuple(table.inputs[:_MOST_INPUTS]), "reader": data.reader}
    if isinstance(table, ScanTable) and table.version is not None:
        origin["table_version"] = table.version
    invalid: Counter[str] = Counter()
    for (column, _), count in data.tally.faults.rows.items():
        invalid[column] += count
    counts = {
        "rows": data.tally.used,
        "skipped_rows": data.tally.skipped,
        "unlabelled_rows": data.tally.unlabelled,
        "invalid": dict(invalid),
    }
    if data.tally.faults.unseen:
        origin["unseen_levels"] = dict(data.tally.faults.unseen)
    return origin | counts | time_and_versions()


def time_and_versions() -> dict[str, Any]:
    versions = {"ldaspark": __version__, "pyspark": pyspark.__version__}
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}
