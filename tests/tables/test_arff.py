"""ARFF, as Weka's documentation defines it."""

from datetime import datetime
from functools import partial

import pyarrow as pa
import pytest

from ldaspark import InputError
from ldaspark.engine.in_process import InProcessRunner
from ldaspark.files.listing import list_places
from ldaspark.files.locating import locate
from ldaspark.files.parts import plan_tasks
from ldaspark.tables.csv import streams
from ldaspark.tables.formats import arff
from ldaspark.tables.formats.opening import ReadOptions, open_source
from ldaspark.tables.source import Request

HEADER = """% a comment with a ' and a {1}
@RELATION 'a b'
@attribute 'K' NUMERIC % the first
@attribute kind {oak,elm, 'red oak', "it's", '?'}

@data
"""


def read(tmp_path, content, encoding="utf-8", tasks=1):
    (tmp_path / "rows.arff").write_bytes(content.encode(encoding))
    files = list_places([locate(tmp_path / "rows.arff")])
    source, _ = open_source("arff", files, ReadOptions(), InProcessRunner().survey)
    reader = source.reader(Request(others=source.schema.names))
    batches = [
        batch for task in plan_tasks(files, tasks) for part in task for batch in reader(part)
    ]
    rows = pa.Table.from_batches(batches).to_pylist()
    return [tuple(row.values()) for row in rows]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("1,oak\n\n% no row\n+2e1 , elm % why\n?\t?", [(1, "oak"), (20, "elm"), (None, None)]),
        (
            "1 'red oak' % it's\n2,\"it's\"\n3,'it\\'s'\n'4','?'",
            [(1, "red oak"), (2, "it's"), (3, "it's"), (4, "?")],
        ),
        (
            "{0 5, 1 elm}\n{1 'red oak'}\n{}\n7,elm\n{0 ?}",
            [(5, "elm"), (0, "red oak"), (0, "oak"), (7, "elm"), (None, "oak")],
        ),
        (
            "1,oak\n2,elm,{0.5}\n{0 3}, {4}\n{} {2}",
            [(1, "oak", 1), (2, "elm", 0.5), (3, "oak", 4), (0, "oak", 2)],
        ),
    ],
)
def test_rows(tmp_path, monkeypatch, data, expected, newline):
    monkeypatch.setattr(arff, "_BATCH_CELLS", 6)
    assert read(tmp_path, (HEADER + data).replace("\n", newline)) == expected


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_text_and_dates(tmp_path, encoding):
    header = (
        "@relation r\n@attribute s string\n@attribute d date\n@attribute e DATE 'd/M/yy HH:mm'\n"
    )
    rows = "@data\n'caf\xe9, 5%\\n\\\\ {x}',2020-01-02T03:04:05,'31/12/99 23:59'\n'',?,?"
    assert read(tmp_path, header + rows, encoding) == [
        ("café, 5%\n\\ {x}", datetime(2020, 1, 2, 3, 4, 5), datetime(1999, 12, 31, 23, 59)),
        ("", None, None),
    ]


def test_levels_with_spaces_and_no_quotes(tmp_path):
    content = (
        "@relation r\n@attribute x real\n@attribute y {red oak, elm}\n@data\n1, red oak\n2,elm"
    )
    assert read(tmp_path, content) == [(1, "red oak"), (2, "elm")]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("5,25,oak", "has 3 values for 2 attributes"),
        ("5", "has 1 value for"),
        ("5,ash", "has 'ash', which 'kind' cannot be"),
        ("five,oak", "has 'five', which 'K' cannot be"),
        ("5,oak,{x}", "has 'x', which 'instance weight' cannot be"),
        ("{0 1, 1}", "has no whole pairs"),
        ("{a 1}", "has a pair with no index"),
        ("{2 1}", "has an index beyond"),
        ("{1 oak, 0 1}", "has indices that repeat or do not ascend"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, row, message):
    with pytest.raises(InputError, match=f"Line 9 of .*rows.arff {message}"):
        read(tmp_path, f"{HEADER}1,oak\n\n{row}\n2,elm\n")


def test_a_bad_header_is_refused(tmp_path):
    refused = partial(pytest.raises, InputError)
    with refused(match="'bag' has the type 'relational'"):
        read(tmp_path, "@relation r\n@attribute bag relational\n@end bag\n@data\n")
    with refused(match="no @attribute lines followed by @data"):
        read(tmp_path, "@relation r\n@attribute x real\n1\n")


def test_a_large_file_is_read_in_shares_and_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_WHOLE_BYTES", 2**16)
    monkeypatch.setattr(streams, "_CHUNK_BYTES", 2**18)
    padding = " " * 400
    rows = "".join(f"{number},elm{padding}\n" for number in range(9000))
    found = read(tmp_path, f"{HEADER}{rows}9000,oak,{{3}}", tasks=3)
    assert found == [*((number, "elm", 1) for number in range(9000)), (9000, "oak", 3)]
