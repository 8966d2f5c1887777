"""Delta's reader features, in logs that are written here by Delta's protocol."""

import json
import string
import struct
import uuid
import zlib
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from ldaspark import InputError
from ldaspark.files.locating import locate
from ldaspark.tables.formats.delta import open_delta
from ldaspark.tables.source import Request


def rows_of(path, names=None, shares=1, version=None):
    source, _ = open_delta(locate(path), None, version)
    names = names or source.schema.names
    read = source.reader(Request(others=names))
    bounds = np.linspace(0, 1, shares + 1)
    parts = [
        replace(file, start=start, stop=stop)
        for file in source.files
        for start, stop in pairwise(bounds)
    ]
    return pa.Table.from_batches([batch for part in parts for batch in read(part)]).to_pydict()


def column(name, dtype, stored=None, number=None):
    mapping = {"delta.columnMapping.physicalName": stored, "delta.columnMapping.id": number}
    return {"name": name, "type": dtype, "nullable": True, "metadata": mapping if stored else {}}


def commit(path, version, *actions):
    (path / "_delta_log").mkdir(parents=True, exist_ok=True)
    (path / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def start(features, columns, partitions=(), **configuration):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    about = {
        "id": "table",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": columns}),
        "partitionColumns": partitions,
        "configuration": configuration,
    }
    protocol = {**versions, "readerFeatures": features, "writerFeatures": features}
    return {"protocol": protocol}, {"metaData": about}


def added(path, name, table, **partition):
    (path / name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path / name, row_group_size=700)
    action = {"path": quote(name), "size": (path / name).stat().st_size, "dataChange": True}
    stats = json.dumps({"numRecords": len(table)})
    return {"add": {**action, "modificationTime": 0, "partitionValues": partition, "stats": stats}}


def z85(content):
    letters = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"
    words = np.frombuffer(content + bytes(-len(content) % 4), ">u4").tolist()
    return "".join(letters[word // 85**power % 85] for word in words for power in range(4, -1, -1))


def without(add, rows, folder=None):
    """The actions that delete these rows, by one roaring bitmap: in that folder, or else inline."""
    header = struct.pack("<IQIIIHHI", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16)
    bits = header + np.array(rows, "<u2").tobytes()
    sizes = {"sizeInBytes": len(bits), "cardinality": len(rows)}
    vector = {"storageType": "i", "pathOrInlineDv": z85(bits), **sizes}
    if folder:
        name = uuid.UUID(int=7)
        content = struct.pack(">BI", 1, len(bits)) + bits + struct.pack(">I", zlib.crc32(bits))
        (folder / f"deletion_vector_{name}.bin").write_bytes(content)
        vector |= {"storageType": "u", "pathOrInlineDv": z85(name.bytes), "offset": 1}
    removed = {"remove": {"path": add["add"]["path"], "dataChange": True}}
    return removed, {"add": {**add["add"], "deletionVector": vector}}


@pytest.mark.parametrize("folder", ["plain", "a%20b c#é"])
@pytest.mark.parametrize("shares", [1, 3])
def test_deleted_rows_are_left_out(tmp_path, folder, shares):
    path = tmp_path / folder
    columns = [column("x", "long"), column("p", "string")]
    first = added(path, "p=a%20b/0.parquet", pa.table({"x": range(3000)}), p="a b")
    second = added(path, "p=c/0.parquet", pa.table({"x": [-1, -2, -3]}), p="c")
    commit(path, 0, *start(["deletionVectors"], columns, ["p"]), first, second)
    gone = [0, 699, 700, *range(1400, 2100), 2500]
    commit(path, 1, *without(first, gone, path), *without(second, [1]))
    live = [*sorted(set(range(3000)) - set(gone)), -1, -3]
    assert rows_of(path, shares=shares)["x"] == live
    assert rows_of(path, ["p"], shares)["p"] == ["a b"] * (len(live) - 2) + ["c"] * 2
    assert len(rows_of(path, version=0)["x"]) == 3003


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns_have_their_own_names(tmp_path, mode):
    def stored(name, dtype, number):
        return pa.field(name, dtype, metadata={"PARQUET:field_id": str(number)})

    # x and y have swapped names, and z was dropped and added again.
    inner = {"type": "struct", "fields": [column("a", "long", "col-6", 6)]}
    columns = [
        column("x", "long", "y", 2),
        column("y", "long", "x", 1),
        column("z", "long", "col-4", 4),
        column("s", inner, "col-5", 5),
        column("p", "string", "col-7", 7),
    ]
    numbers = [stored(name, pa.int64(), number) for number, name in enumerate("xyz", 1)]
    schema = pa.schema([*numbers, stored("col-5", pa.struct([stored("col-6", pa.int64(), 6)]), 5)])
    table = pa.table([[1], [2], [3], [{"col-6": 6}]], schema=schema)
    settings = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "7"}
    add = added(tmp_path, "ab/0.parquet", table, **{"col-7": "here"})
    commit(tmp_path, 0, *start(["columnMapping"], columns, ["p"], **settings), add)
    assert rows_of(tmp_path) == {"x": [2], "y": [1], "z": [None], "s": [{"a": 6}], "p": ["here"]}


def test_a_widened_column_is_read_and_an_unknown_feature_is_named(tmp_path):
    add = added(tmp_path, "0.parquet", pa.table({"x": pa.array([7], pa.int32())}))
    commit(tmp_path, 0, *start(["typeWidening"], [column("x", "long")]), add)
    assert rows_of(tmp_path) == {"x": [7]}
    commit(tmp_path, 0, *start(["madeUp"], [column("x", "long")]), add)
    with pytest.raises(InputError, match="madeUp"):
        rows_of(tmp_path)


def test_a_table_is_read_that_allows_deletion_vectors_and_widening_but_uses_neither(tmp_path):
    add = added(tmp_path, "0.parquet", pa.table({"x": [7, 8]}))
    commit(tmp_path, 0, *start(["deletionVectors", "typeWidening"], [column("x", "long")]), add)
    assert rows_of(tmp_path) == {"x": [7, 8]}


def test_partition_values_come_as_they_were_written(tmp_path):
    values = {
        "x": [1],
        "text": ["2024-01-01T00:00:00+00:00"],
        "time": [datetime(2024, 1, 1, 5, tzinfo=UTC)],
    }
    write_deltalake(tmp_path / "times", pa.table(values), partition_by=["text", "time"])
    assert rows_of(tmp_path / "times") == values
    add = added(tmp_path, "0.parquet", pa.table({"x": [1]}), b="é\x01")
    commit(tmp_path, 0, *start([], [column("x", "long"), column("b", "binary")], ["b"]), add)
    assert rows_of(tmp_path)["b"] == ["é\x01".encode()]
