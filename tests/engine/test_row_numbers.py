"""Features by row number are those of the rows that were asked for, in any order."""

import os
from dataclasses import replace
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import fs

from ldaspark import InputError
from ldaspark.core.rules.linear import LinearRule
from ldaspark.engine.row_numbers import FeatureFiles
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.udf_bodies import Arguments, SharedScores
from ldaspark.features.layout import Layout
from ldaspark.files.named import FileSystems
from ldaspark.ml.methods.linear import LinearDiscriminantAnalysis
from ldaspark.tables.formats.parquet import Parquet

ROWS = 150_000  # so that a row group takes several batches
SCHEMA = pa.schema({"x": pa.float64(), "absent": pa.int32()})
ADDRESS = dict.fromkeys(("uri", "size", "time", "row"), "")
SYSTEMS = FileSystems({("file", ""): fs.LocalFileSystem()}, "file:///")
FILES = FeatureFiles(ADDRESS, SYSTEMS, Parquet(), SCHEMA, refuses_invalid=False)
EDGES = [0, 1, 65_535, 65_536, 99_999, 100_000, ROWS - 1]
PLACES = st.tuples(st.integers(0, 1), st.sampled_from(EDGES) | st.integers(0, ROWS - 1))


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    """In each, x is the row's number, and a half more in the second."""
    folder = tmp_path_factory.mktemp("numbered")
    paths = [folder / "a b%20#.parquet", folder / "é+.parquet"]
    for index, path in enumerate(paths):
        pq.write_table(pa.table({"X": np.arange(ROWS) + index / 2}), path, 100_000)
    return paths


def addresses(paths, places, later=0):
    """With the x that each row should get."""
    files = [paths[file] for file, _ in places]
    columns = [
        [f"file:{quote(str(path))}" for path in files],
        [path.stat().st_size for path in files],
        [path.stat().st_mtime_ns // 10**6 + later for path in files],
        [row for _, row in places],
        [row + file / 2 for file, row in places],
    ]
    return pa.record_batch(columns, list("abcde"))


@given(st.lists(st.lists(PLACES, min_size=1, max_size=5), min_size=1, max_size=3))
def test_any_rows_in_any_order(paths, parts):
    batches = [addresses(paths, places) for places in parts]
    wanted = [row + file / 2 for places in parts for file, row in places]
    found = pa.Table.from_batches(FILES.with_features(iter(batches)))
    assert found["c0"].to_pylist() == found["c2"].to_pylist() == wanted
    assert found["c1"].null_count == len(wanted)


def test_other_files_than_spark_read_are_refused(paths):
    with pytest.raises(InputError, match=r"a b%20#\.parquet has changed since"):
        next(FILES.with_features(iter([addresses(paths, [(0, 5)], later=1000)])))
    with pytest.raises(InputError, match="has no row 150,000"):
        next(FILES.with_features(iter([addresses(paths, [(0, ROWS)])])))


def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path):
    path = tmp_path / "rows.parquet"
    pq.write_table(pa.table({"x": np.arange(20.0)}), path, 10)
    batches = [addresses([path], [(0, row)]) for row in (0, 15)]
    found = FILES.with_features(iter(batches))
    next(found)
    os.utime(path, (0, 5))
    with pytest.raises(InputError, match="has changed since"):
        next(found)


def test_the_udfs_of_a_task_score_each_batch_once(paths, monkeypatch):
    table = pd.DataFrame({"x": [0.0, 2, 10, 12], "label": [0, 0, 1, 1]})
    rule = LinearDiscriminantAnalysis(featuresCols=["x"]).fit(table)._state.fit.rule
    outputs = {name: name for name in ("projection", "probability", "prediction")}
    files = replace(FILES, schema=pa.schema({"x": pa.float64()}))
    shared = SharedScores(Arguments([], files), Scorer(rule, Layout(("x",)), outputs, "error"))
    computed = []
    score = LinearRule.score
    monkeypatch.setattr(
        LinearRule, "score", lambda *given: computed.append(list(given[2])) or score(*given)
    )
    for rows, classes in (([1, 7], [0, 1]), ([9, 11], [1, 1])):
        frame = addresses(paths, [(0, row) for row in rows]).to_pandas()
        series = [frame[name] for name in "abcd"]
        assert shared.of("prediction", series).prediction.tolist() == classes
        assert shared.of("probability", series).probability1.round().tolist() == classes
    assert computed == [list(outputs), ["probability", "prediction"]]
