"""Text tables as people save them, read without a JVM."""

import bz2
import csv
import gzip
import io
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from ldaspark import DataWarning, InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv import streams, workbook
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.source import open_delimited
from ldaspark.tables.formats.libsvm import looks_like_libsvm, read_libsvm
from ldaspark.tables.source import Request
from ldaspark.tables.types import is_nominal
from tests.helpers import real_path

CLEAN = "x,y,label\n1.5,-2,a\n0.25,1200,b\n3,4.75,a\n"
TABLE = {"x": [1.5, 0.25, 3.0], "y": [-2.0, 1200.0, 4.75], "label": ["a", "b", "a"]}
MANY = "x,y,label\n" + "1.5,2,a\n" * 100_000  # far longer than the sample


def file_of(content, path="rows.csv"):
    content = content.encode() if isinstance(content, str) else content
    return FilePart(path, len(content), partial(pa.BufferReader, content))


def read(*contents, shares=1, only=None, **options):
    files = [file_of(content, f"file{number}.csv") for number, content in enumerate(contents)]
    source = open_delimited(files, TextOptions(**{"expected": ("label",), **options}), None)
    counts = {name: source.counts[name] for name in ([only] if only else source.counts)}
    roles = {name: "number" for name, own in counts.items() if own.present <= 2 * own.numbers}
    roles = {
        name: role for name, role in roles.items() if not is_nominal(source.schema.field(name))
    }
    source = source.typed(roles | dict.fromkeys(counts.keys() & {"label"}, "label"))
    parts = [
        replace(f, start=i / shares, stop=(i + 1) / shares) for f in files for i in range(shares)
    ]
    batches = [b for part in parts for b in source.reader(Request(others=list(counts)))(part)]
    return pa.Table.from_batches(batches).to_pydict()


SAME_TABLE = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "runs of spaces": '  x     y label\n1.5    -2 a\n  0.25 1200   b  \n3 \t4.75 "a"\n',
    "spaces after commas": CLEAN.replace(",", ", ").replace("a\n", '"a"\n'),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'x,y,label\n"1,5",-2,a\n"0,25",1200,b\n3,"4,75",a\n',
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "thousands with points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands with spaces": CLEAN.replace(",", "\t").replace("1200", "1\u202f200"),
    "other spellings": "x,y,label\n+1.5,\u22122,a\n.25,1.2E3,b\n3.,4.750,a\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN[:-1],
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "blank rows": "\n" + CLEAN.replace("b\n", "b\n\n,,\n   \n") + ',"",\n\n',
    "trailing empty columns": CLEAN.replace("\n", ",,\n"),
    "uneven trailing commas": CLEAN.replace("b\n", "b,,\n"),
    "trailing commas in the rows alone": CLEAN.replace("a\n", "a,\n").replace("b\n", "b,\n"),
    "comments": "# from the lab, in mm, 2021\n" + CLEAN.replace("b\n", "b\n#checked\n# 1,2,c\n"),
    "comments among spaces": "# a b\n" + CLEAN.replace(",", " ").replace("b\n", "b\n# c d\n"),
    "a commented header": "# " + CLEAN,
    "a title": "Results of the trial\n\n" + CLEAN,
    "a padded title": "Results,,\n,,\n" + CLEAN,
    "a sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "padded labels": CLEAN.replace(",a", ", a ").replace("label", " label "),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_each_form_gives_the_same_table(form):
    assert read(SAME_TABLE[form]) == TABLE


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1252", ["Größe", "été"]), ("gbk", ["山鸢尾", "类别"]), ("cp1251", ["Москва", "весна"])],
)
def test_a_code_page_is_guessed_aloud(encoding, names):
    content = CLEAN.replace(",a", f",{names[0]}").replace(",b", f",{names[1]}").encode(encoding)
    with pytest.warns(DataWarning, match=f"read as {encoding}, which gives '{names[0]}'"):
        assert read(content)["label"][:2] == names
    assert read(content, encoding=encoding)["label"][:2] == names


def test_quoted_fields_keep_separators_and_line_breaks():
    content = 'x,note,label\n1,"a, ""b""\nc",u\n2,5" nail,v\n'
    assert read(content) == {"x": [1, 2], "note": ['a, "b"\nc', '5" nail'], "label": ["u", "v"]}


@pytest.mark.parametrize(
    "header", [",x,y,label", '"","x","y","label"', "Unnamed: 0,x,y,label", "x,y,label"]
)
def test_an_index_column_is_not_numeric(header):
    found = read(header + "\n1,1.5,-2,a\n2,0.25,1200,b\n3,3,4.75,a\n")
    assert found.pop(next(iter(found))) == ["1", "2", "3"] and found == TABLE


def test_without_a_header_columns_are_numbered():
    assert read(CLEAN.partition("\n")[2]) == dict(
        zip(["c1", "c2", "c3"], TABLE.values(), strict=True)
    )
    assert read("NA,?,a\n1,2,b\n3,4,a\n")["c1"] == [None, 1, 3]
    assert list(read("400,410,label\n1,2,1\n3,4,2\n")) == ["400", "410", "label"]
    assert list(read("400,410\n1,2\n3,4\n", header=True)) == ["400", "410"]


@pytest.mark.parametrize("word", ["", "NA", "N/A", "NaN", "null", "?", "#N/A", " NA ", '"NA"'])
def test_missing_values(word):
    found = read(f"x,y,label\n{word},1,a\n2,{word},b\n3,3,{word}\n")
    assert found == {"x": [None, 2, 3], "y": [1, None, 3], "label": ["a", "b", None]}


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (["1", "1.0", " 2 "], [1, 1, 2]),
        (["01", "1", "1.0"], ["01", "1", "1"]),
        (["None", "Na", "1.10"], ["None", "Na", "1.10"]),
        (["TRUE", "false", "True"], [True, False, True]),
        (["9007199254740993", "9007199254740992"], ["9007199254740993", "9007199254740992"]),
    ],
)
def test_labels(labels, classes):
    assert read("x,label\n" + "".join(f"1,{label}\n" for label in labels))["label"] == classes


def test_a_class_called_na_can_be_kept():
    assert read("x,label\n1,NA\n2,EU\n", not_missing=("NA",))["label"] == ["NA", "EU"]


def test_files_may_order_and_spell_their_columns_differently():
    other = "label;y;x\r\nb;7;6.5\r\n".encode("utf-16")
    assert read(CLEAN, "x,y,label\n", other)["x"] == [1.5, 0.25, 3, 6.5]
    with pytest.raises(InputError, match=r"file1\.csv has no column 'y'"):
        read(CLEAN, "x,label\n1,a\n")


REFUSED = {
    "a word": (CLEAN + "oops,1,a\n", r"file0\.csv: column 'x' holds numbers, but also 'oops'"),
    "a late word": (
        MANY + "1,12 kg,a\n",
        r"file0\.csv: column 'y' holds numbers, but also '12 kg'",
    ),
    "a late code": (MANY.replace(",a", ",1") + "1,2,01\n", "'01'.*--text-label"),
    "a late code page": (MANY.encode() + "1,2,é\n".encode("cp1252"), "not valid utf-8.*--encoding"),
    "a late comma": (
        "x,label\n" + "1,a\n" * 200_000 + '"1,234",b\n',
        "'1,234' could have a decimal mark",
    ),
    "a doubtful mark": ("x;label\n1.234;a\n5.678;b\n", "--decimal"),
    "mixed marks": ("x;label\n1,5;a\n2,5;b\n2.5;b\n", "also '2.5'"),
    "a short row": (CLEAN + "1,a\n", "2 fields where the others have 3: '1,a'"),
    "a long row": (CLEAN + "1,5,2,a\n", "4 fields where the others have 3"),
    "a shifted row": (MANY.replace("\n", ",\n") + "1,5,2,a\n", "'a' stands in column 4"),
    "a short header": (
        "x,y\n1.5,2,a\n2.5,3,b\n",
        "header is too short, with 2 names for 3 columns",
    ),
    "a repeated name": ("x,x,label\n1,2,a\n", "'x' more than once"),
    "an open quote": (CLEAN + '1,2,"a\n3,4,b\n', "quote that is never closed"),
    "an unknown encoding": ("x,label\n1,あいう\n".encode("shift_jis"), "--encoding"),
    "a cut gzip": (gzip.compress(MANY.encode())[:-200], "corrupt or cut short"),
    "binary": (bytes(range(256)) * 9, "binary file"),
    "a stray byte": (("x,label\n" + "1,été\n" * 9).encode() + b"2,\xe9\n", "not valid utf-8 near"),
    "only a header": ("x,y,label\n", "has no rows"),
    "no rows": ("\n\n", "has no rows"),
    "an endless line": (gzip.compress(b"1" * 2**26), "line over the limit"),
    "too many columns": ("1," * 200_000 + "\n", "more columns than the limit"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_refusal_names_its_cause(fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=message):
        read(content)


def test_flags_settle_what_is_doubtful():
    assert read("x;label\n1.234;a\n", decimal=".")["x"] == [1.234]
    assert read("x;label\n1.234;a\n", decimal=",")["x"] == [1234]
    assert read("x,label\n1,a\n2,b\n-,b\n", also_missing=("-",))["x"] == [1, 2, None]
    assert read("x,y\n1.5,2,a\n2.5,3,b\n", header=False)["c3"] == ["a", "b"]
    assert read("9,9,9\n" + CLEAN, skip_lines=1) == TABLE


@pytest.mark.parametrize("note", ["plain", '"two\nlines, é"'])
def test_shares_of_a_large_file_hold_every_row_once(monkeypatch, note):
    monkeypatch.setattr(streams, "_WHOLE_BYTES", 100)
    monkeypatch.setattr(streams, "_CHUNK_BYTES", 1000)
    content = "Title\nx,note,label\r\n" + "".join(f"{n},{note},a\r\n" for n in range(1500))
    for shares in (1, 7, 31):
        assert read(content.encode("utf-8-sig"), shares=shares)["x"] == list(range(1500))


def workbook_of(**sheets):
    book, content = Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def test_workbooks(monkeypatch):
    rows = [["A title"], [], list(TABLE), *zip(*TABLE.values(), strict=True)]
    assert read(workbook_of(data=rows)) == TABLE
    assert read(workbook_of(notes=[["hello"]], data=rows), sheet="data") == TABLE
    with pytest.raises(InputError, match=r"'notes', 'data'.*--sheet"):
        read(workbook_of(notes=[["hello"]], data=rows))
    monkeypatch.setattr(workbook, "_MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="over the limit for a workbook"):
        read(workbook_of(data=rows))


def test_libsvm():
    content = "# made up\r\n+1 1:0.5 3:-2e0 # note\r\n\r\n-1\r\n2 qid:4 2:7 9:1\r\n"
    assert (
        looks_like_libsvm(content)
        and not looks_like_libsvm("1 10:30:00\n")
        and not looks_like_libsvm(CLEAN)
    )
    (batch,) = read_libsvm(TextOptions(), range(1, 4), ["label", "features"], file_of(content))
    assert batch["label"].to_pylist() == [1, -1, 2]
    assert batch["features"].field("indices").to_pylist() == [[0, 2], [], [1]]
    assert batch["features"].field("values").to_pylist() == [[0.5, -2], [], [7]]
    for line, message in (
        ("1 2", "not an index:value pair"),
        ("1 2:1 1:1", "ascending"),
        ("1 1:x", "'x'"),
    ):
        with pytest.raises(InputError, match=message):
            list(read_libsvm(TextOptions(), range(1, 4), ["label"], file_of(line)))


NUMBERS = st.one_of(
    st.integers(-(10**7), 10**7), st.integers(-(10**6), 10**6).map(lambda n: n / 1000), st.none()
)
LABELS = st.sampled_from(
    ["a", "b c", 'say "d"', "e,f;g", "h|i\tj", "k\nl", "größe", "None", "=1+1"]
)


@settings(max_examples=200)
@given(
    rows=st.integers(1, 4).flatmap(
        lambda d: st.lists(st.tuples(LABELS, *[NUMBERS] * d), min_size=3, max_size=15)
    ),
    delimiter=st.sampled_from(",;\t| "),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    missing=st.sampled_from(["NA", "?", "#N/A", "null"]),
    top=st.sampled_from(["", "# a comment\n", "Title\n\n"]),
    quote_all=st.booleans(),
)
def test_random_tables_come_back_unchanged_or_are_refused(
    rows, delimiter, marks, newline, encoding, missing, top, quote_all
):
    def spell(value):
        return missing if value is None else f"{value:,}".translate({46: marks[0], 44: marks[1]})

    names, text = ["label", *(f"x{j}" for j in range(len(rows[0]) - 1))], io.StringIO()
    text.write(top.replace("\n", newline))
    for cells in (names, *([label, *map(spell, numbers)] for label, *numbers in rows)):
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter, quoting=csv.QUOTE_ALL if quote_all else 0).writerow(
            cells
        )
        text.write(line.getvalue().removesuffix("\r\n") + newline)
    # Without a decimal comma or a semicolon in sight, 1.000 is byte for byte an ordinary 1.0.
    fractions = any(value % 1 for row in rows for value in row[1:] if value is not None)
    assume(marks != (",", ".") or delimiter == ";" or fractions)
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            found = read(text.getvalue().encode(encoding))
    except InputError as refusal:
        assert "file0.csv" in str(refusal) and "--" in str(refusal)
    else:
        assert found == dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


@pytest.mark.parametrize(
    ("raw", "clean", "label"),
    [
        ("wine.data", "wine", 0),
        ("winequality-red.csv", "winequality_red", -1),
        ("seeds_dataset.txt", "seeds", -1),
    ],
)
def test_real_files_equal_their_clean_copies(raw, clean, label):
    columns = list(read(real_path("raw", raw).read_bytes()).values())
    expected = pd.read_csv(real_path("clean", f"{clean}.csv"), float_precision="round_trip")
    assert columns.pop(label) == expected.pop("label").tolist()
    assert (np.transpose(columns) == expected.to_numpy()).all()
