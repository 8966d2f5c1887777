import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldaspark.errors import InputError
from ldaspark.files.listing import list_files
from ldaspark.files.locating import locate
from ldaspark.files.parts import plan_tasks
from ldaspark.tables.formats.columnar import read_columns
from ldaspark.tables.formats.opening import ReadOptions, open_source
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.source import Request
from tests.frames import write_parquet


@pytest.mark.parametrize("cores", [1, 2, 3, 64])
def test_every_row_is_read_by_exactly_one_task(tmp_path, cores):
    edges, random = [0, 1, 1, 5000, 600_000, 600_007], np.random.default_rng(0)
    for number in range(5):
        ids = np.arange(edges[number], edges[number + 1])
        table = pd.DataFrame({"id": ids, "noise": random.normal(size=len(ids))})
        write_parquet(tmp_path / f"{number}.parquet", table, row_group_size=30_000)
    tasks = plan_tasks(list_files(locate(tmp_path)), cores)

    schema = pa.schema({"id": pa.int64()})
    read = [
        pa.Table.from_batches(
            [b for part in task for b in read_columns(Parquet(), schema, 0, part)], schema
        )
        for task in tasks
    ]
    assert (np.sort(pa.concat_tables(read)["id"]) == np.arange(edges[-1])).all()
    assert max(map(len, read)) <= edges[-1] / min(cores, 6) + 60_000  # the big file is shared out


def read(folder, numbers=(), others=()):
    source, _ = open_source("parquet", list_files(locate(folder)), ReadOptions(), None)
    batches = (b for file in source.files for b in source.reader(Request(numbers, others))(file))
    return [value for batch in batches for value in batch.column(0).to_pylist()]


@pytest.mark.parametrize(
    ("first", "second", "as_feature", "as_label"),
    [
        (pa.array([True]), pa.array([2.5]), True, False),
        (pa.array([0.5], pa.float32()), pa.array([0.1]), True, False),
        (pa.array([0.5], pa.float32()), pa.array([0.25]), True, True),
        (pa.array([1], pa.int8()), pa.array([1000]), True, False),
        (pa.array([1]), pa.array([1.5]), True, False),
        (pa.array([1.5]), pa.array([2], pa.int8()), True, True),
        (pa.array(["1"]), pa.array([1.0]), False, False),
        (pa.array([1.0]), pa.array(["1"]), False, False),
    ],
)
def test_a_type_that_differs_between_files_is_widened_or_refused(
    tmp_path, first, second, as_feature, as_label
):
    for name, values in (("a", first), ("b", second)):
        pq.write_table(pa.table({"x": values}), tmp_path / f"{name}.parquet")
    for request, works in (({"numbers": ["x"]}, as_feature), ({"others": ["x"]}, as_label)):
        if works:
            assert read(tmp_path, **request) == first.to_pylist() + second.to_pylist()
        else:
            with pytest.raises(InputError, match=r"b\.parquet: column 'x' is"):
                read(tmp_path, **request)


def test_a_page_that_fails_its_checksum_is_refused(tmp_path):
    options = {"compression": None, "use_dictionary": False, "write_page_checksum": True}
    pq.write_table(pa.table({"x": np.arange(1000.0)}), path := tmp_path / "a.parquet", **options)
    content = bytearray(path.read_bytes())
    content[4000] ^= 64
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"a\.parquet cannot be read"):
        read(tmp_path, ["x"])


def test_rows_are_counted_by_their_groups_and_not_by_the_footer(tmp_path):
    pq.write_table(
        pa.table({"x": np.arange(50.0)}), path := tmp_path / "a.parquet", row_group_size=20
    )
    # In Thrift: the field of the total, holding 50, then the list of three row groups.
    path.write_bytes(path.read_bytes().replace(b"\x16\x64\x19\x3c", b"\x16\x00\x19\x3c"))
    assert pq.read_metadata(path).num_rows == 0 and read(tmp_path, ["x"]) == list(range(50))
