"""A plain file is read as pandas reads it, whatever its cells say and in whatever order."""

import bz2
import io

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldaspark import InputError
from tests.tables.test_text import CLEAN, MANY, TABLE, read

# Names, levels and classes all come from these, so that they collide.
WORDS = [
    "label",
    "Label",
    "churn",
    "Churn",
    "age",
    "last",
    "c1",
    "c3",
    "x y",
    "a b 1",
    "p;q",
    "t|u",
]
NUMBERS = st.one_of(st.integers(-99, 2030), st.integers(0, 9999).map(lambda n: n / 100), st.none())


@st.composite
def plain_tables(draw):
    names = draw(st.lists(st.sampled_from(WORDS), min_size=2, max_size=6, unique_by=str.lower))
    rows = draw(st.integers(2, 12))
    label = draw(st.sampled_from(names))
    columns = {}
    for name in names:
        pool = st.sampled_from(draw(st.lists(st.sampled_from(WORDS), min_size=1, max_size=3)))
        cells = pool if name == label else draw(st.sampled_from([NUMBERS, pool, pool | st.none()]))
        columns[name] = draw(st.lists(cells, min_size=rows, max_size=rows))
    return pd.DataFrame(columns), label, draw(st.permutations(range(rows)))


@settings(max_examples=150)
@given(plain_tables(), st.sampled_from([",", "\t"]), st.booleans())
def test_random_plain_tables_are_read_as_pandas_reads_them(drawn, delimiter, names_the_label):
    table, label, order = drawn
    for rows in (table, table.iloc[order]):
        text = rows.to_csv(index=False, sep=delimiter)
        expected = pd.read_csv(io.StringIO(text), sep=delimiter).astype(object)
        found = read(text, expected=(label,) if names_the_label else ())
        assert found == expected.where(expected.notna(), None).to_dict("list")


def test_a_row_that_resembles_the_names_is_no_header():
    found = read("age,bill,churn\n67,43.92,Churn\n51,71.83,Stay\n", expected=("churn",))
    assert found == {"age": [67, 51], "bill": [43.92, 71.83], "churn": ["Churn", "Stay"]}
    assert read("Of all labels,,\n" + CLEAN.replace("-2,a", "-2,label"))["label"][0] == "label"


@pytest.mark.parametrize("first", ["67,43.92,Churn", "Unknown,43.92,Churn", "67,,Stay"])
def test_no_first_row_of_data_becomes_a_header(first):
    rows = "".join(f"{20 + n},{n}.5,{('Churn', 'Stay')[n % 2]}\n" for n in range(20))
    assert read(f"{first}\n{rows}", expected=("churn",), only="c2")["c2"][1:3] == [0.5, 1.5]


@pytest.mark.parametrize(
    "top", ["Year,2024\n", "label\n", "size,size,kind\n", "0,1,2\n", "Report,by label,\n\n"]
)
def test_a_title_is_known_by_its_shape(top):
    assert read(top + CLEAN) == read(top + CLEAN, expected=()) == TABLE


def test_percentages_may_be_names():
    rows = "".join(f"0.{row},1.{row},2.{row},{'ab'[row % 2]}\n" for row in range(10))
    assert list(read("10%,20%,50%,kind\n" + rows)) == ["10%", "20%", "50%", "kind"]


def test_the_names_of_a_model_find_a_header_of_numbers_and_its_absence():
    assert list(read("400,410\n1,2\n3,4\n", expected=("400", "410"))) == ["400", "410"]
    assert read("red,big,a\nblue,small,b\n", expected=("c1", "c2"))["c1"] == ["red", "blue"]


@pytest.mark.parametrize("top", ["", "Visits of the year\n"])
@pytest.mark.parametrize("cell", ["2024-03-01 10:00", "good fine visit 7", "Flat 12", "room 1 2 3"])
def test_tabs_come_before_the_spaces_in_their_cells(top, cell):
    found = read(f"{top}note\tlabel\n" + f"{cell}\t1\n{cell}\t0\n" * 9)
    assert (found["note"], found["label"]) == ([cell] * 18, [1, 0] * 9)
    assert read(f"{cell}\t1\n{cell}\t0\n" * 9)["c1"] == [cell] * 18


def test_numbers_between_spaces_after_a_tab_are_columns():
    assert list(read("a\t1.5 2.5 3\nb\t4 5.5 6\n")) == ["c1", "c2", "c3", "c4"]


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_of_any_level(level):
    assert read(bz2.compress(CLEAN.encode(), level)) == TABLE
    assert list(read(CLEAN.replace("x", f"BZh{level}"))) == [f"BZh{level}", "y", "label"]


@pytest.mark.parametrize(("content", "line"), [(CLEAN, 5), (MANY, 100_002)], ids=["early", "late"])
def test_a_nul_is_refused_with_its_line(content, line):
    with pytest.raises(InputError, match=f"Line {line} of file0.csv has a NUL"):
        read(content + "1,2,a\0b\n")


@pytest.mark.parametrize(
    "preamble",
    ["Run,7\nGain,2\n", "Source,lab A,confidential\n\n", "Report,,\nPrinted:,today,Ann\n,,\n"],
)
def test_a_preamble_may_be_as_wide_as_the_table(preamble):
    assert read(preamble + CLEAN) == TABLE


@pytest.mark.parametrize("classes", [["Churn", "Stay"], ["Stay", "Churn"]])
def test_odd_names_are_names_whichever_class_comes_first(classes):
    rows = [f"{row},{row % 3},{classes[row % 2]}\n" for row in range(12)]
    assert "2019" in read("".join(["2019,2020,churn\n", *rows]), expected=("churn",))
    rows = [f"one,cook,{name}\n" for name in classes * 3]
    assert "job" in read("".join(["# of kids,job,churn\n", *rows]), expected=("churn",))


def test_a_first_row_of_measures_is_no_header():
    rows = "0.3km,5 kg,a\n1km,7 kg,b\n2km,1 kg,a\n"
    assert read(rows, only="c3", expected=()) == {"c3": list("aba")}
    assert list(read("450 nm,kind\n1,a\n2,b\n", expected=())) == ["450 nm", "kind"]


def test_detection_takes_the_cells_of_a_wide_table_apart_together(monkeypatch):
    calls = []
    original = pc.match_substring_regex
    monkeypatch.setattr(pc, "match_substring_regex", lambda *a: calls.append(a) or original(*a))
    counts = []
    for width in (20, 2000):
        calls.clear()
        genes = pd.DataFrame(np.arange(8 * width).reshape(8, width) / 4).add_prefix("g")
        assert read(genes.to_csv(index=False)) == genes.to_dict("list")
        counts.append(len(calls))
    assert counts[0] == counts[1] > 0
