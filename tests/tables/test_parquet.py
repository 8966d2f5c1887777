import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import fs

from ldaspark.files.listing import list_files
from ldaspark.tables.parquet import Span, plan_tasks, read_tasks
from tests.frames import write_parquet


@pytest.mark.parametrize("cores", [1, 2, 3, 64])
def test_every_row_is_read_by_exactly_one_task(tmp_path, cores):
    edges, random = [0, 1, 1, 5000, 600_000, 600_007], np.random.default_rng(0)
    for number in range(5):
        ids = np.arange(edges[number], edges[number + 1])
        table = pd.DataFrame({"id": ids, "noise": random.normal(size=len(ids))})
        write_parquet(tmp_path / f"{number}.parquet", table, row_group_size=30_000)
    system = fs.LocalFileSystem()
    tasks = plan_tasks([Span(system, file) for file in list_files(system, str(tmp_path))], cores)

    schema = pa.schema({"id": pa.int64()})
    read = [
        pa.Table.from_batches(read_tasks(tasks, schema, [n]), schema) for n in range(len(tasks))
    ]
    assert (np.sort(pa.concat_tables(read)["id"]) == np.arange(edges[-1])).all()
    assert max(map(len, read)) <= edges[-1] / min(cores, 6) + 60_000  # the big file is shared out
