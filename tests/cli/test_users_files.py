"""Files as people bring them."""

import gzip
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyreadstat
import pytest
import xlwt
from openpyxl import Workbook
from scipy.io import savemat

import ldaspark
from ldaspark.cli.main import main
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.tables.formats import json_records as json_lines
from tests.cli.conftest import refusal
from tests.helpers import blobs, fit, real_path

X, y = blobs(60, 2)
X = (X + 10).round(2)
TABLE = pd.DataFrame({"x1": X[:, 0], "x2": X[:, 1], "label": np.array(list("abc"))[y]})
CSV, EXPECTED = TABLE.to_csv(index=False), fit(LinearMethod(), X, y).eigenvalues
CODED, NAMES = TABLE.assign(label=y + 1), {1: "a", 2: "b", 3: "c"}


def text(content):
    return lambda path: Path(path).write_text(content)


def old_excel(path):
    sheet = (book := xlwt.Workbook()).add_sheet("rows")
    for row, cells in enumerate([list(TABLE), *TABLE.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


def with_other_sheets(path):
    with pd.ExcelWriter(path) as book:
        variables = pd.DataFrame({"name": list(TABLE), "meaning": "something"})
        variables.to_excel(book, sheet_name="variables", index=False)
        TABLE.to_excel(book, sheet_name="rows", index=False, startrow=2)


def with_cut_text(path):
    pyreadstat.write_sav(TABLE.assign(note="abcdefgQ"), path)
    Path(path).write_bytes(Path(path).read_bytes().replace(b"gQ", "gé".encode()[:2]))


def old_feather(path):
    with warnings.catch_warnings(action="ignore"):
        pyarrow.feather.write_feather(TABLE, path, version=1)


def zipped(**members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("__MACOSX/._rows", "junk")
            for name, content in members.items():
                archive.writestr(f"folder/{name}", content)

    return write


def json_by(**options):
    return lambda path: TABLE.to_json(path, **options)


ARFF = "% made up\n@relation r\n@attribute x1 real\n@attribute x2 real\n"
ARFF += "@attribute label {a,b,c}\n@data\n"
SAME = {
    "wavelengths.csv": text(CSV.replace("x1,x2,label", "900,902,variety")),
    "numbered.csv": text("1,2,3\n" + CSV),
    "amounts.csv": TABLE.assign(
        x1=(TABLE.x1 * 5000).map("${:,.2f}".format), x2=TABLE.x2.map("{}%".format)
    )
    .set_index("x1")
    .to_csv,
    "euros.csv": text(
        TABLE.assign(x1=TABLE.x1.map("{} €".format)).to_csv(index=False, sep=";").replace(".", ",")
    ),
    "export 10:30.jsonl": json_by(orient="records", lines=True),
    "data [final].jsonl": json_by(orient="records", lines=True),
    "_data.jsonl.gz": json_by(orient="records", lines=True),
    "array.json": json_by(orient="records", indent=1),
    "columns.json": json_by(),
    "split.json": json_by(orient="split"),
    "index.json": json_by(orient="index", indent=2),
    "weka.arff": text(ARFF + CSV.partition("\n")[2]),
    "notepad.arff": lambda path: Path(path).write_text(ARFF + CSV.partition("\n")[2], "utf-16"),
    "spss.sav": lambda path: pyreadstat.write_sav(
        CODED, path, variable_value_labels={"label": NAMES, "x1": {9: "nine"}}
    ),
    "stata.dta": lambda path: CODED.to_stata(
        path, write_index=False, value_labels={"label": NAMES}
    ),
    "sas.xpt": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=5),
    "arrow.feather": TABLE.to_feather,
    "rows.orc": lambda path: pyarrow.orc.write_table(pa.Table.from_pandas(TABLE), path),
    "old.xls": old_excel,
    "new.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "text.zip": zipped(rows=CSV),
    "parquet.zip": zipped(rows=TABLE.to_parquet()),
    "readme.zip": zipped(
        readme="The label\nis the species, of course.\n", rows=CSV, notes="a,b\n1,2"
    ),
    "sheets.xlsx": with_other_sheets,
    "notes.csv": text(CSV.replace("\n", ",,,\n").replace("b,,,", "b,,mean,3", 2)),
    "v8.xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "last_text_blank.xpt": lambda path: pyreadstat.write_xport(
        TABLE.assign(note=["x" * 16] * 59 + [""]), path, file_format_version=5
    ),
    "portable.por": lambda path: pyreadstat.write_por(TABLE, path),
    "cut_text.sav": with_cut_text,
    "v1.feather": old_feather,
}


@pytest.mark.parametrize("name", SAME)
def test_each_form_gives_the_clean_tables_model(run, name):
    SAME[name](name)
    label = "last" if "wave" in name else "label"
    outcome = run("fit --model m --json --label", label, "--input", name)
    assert (outcome.json["rows"], outcome.json["classes"]) == (60, ["a", "b", "c"])
    np.testing.assert_allclose(outcome.json["eigenvalues"], EXPECTED)
    assert "warning" not in outcome.err
    assert run("transform --model m --output out --json --input", name).json["rows"] == 60


@pytest.mark.parametrize("lines", [True, False])
def test_json_in_chunks_with_an_empty_number_a_late_key_and_brackets_in_text(
    run_here, monkeypatch, lines
):
    monkeypatch.setattr(json_lines, "_CHUNK_BYTES", 300)
    records = TABLE.assign(note='}, {"a": [\\').to_dict("records")
    records[40] |= {"x1": "", "late": {"deep": [1]}}
    Path("rows.json").write_text(
        "\n".join(map(json.dumps, records)) if lines else json.dumps(records)
    )
    assert run_here("fit --input rows.json --model m --json").json["invalid"] == {"x1": 1}
    assert (
        run_here("transform --input rows.json --model m --output out.jsonl --single-file").code == 0
    )
    found = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert [row["note"] for row in found] == [row["note"] for row in records]
    assert (found[40]["x1"], found[40]["late"], found[41]["x1"]) == (None, {"deep": [1]}, X[41, 0])
    Path("cut.json").write_text(json.dumps(records)[:-20])
    assert "not valid JSON" in refusal(run_here("fit --input cut.json --model n"))


WARNED = {
    "id": (
        TABLE.assign(Id=np.arange(60) * 7 + 3).to_csv(index=False),
        "'Id' is a feature, but looks like a row number",
        "--exclude Id",
    ),
    "unnamed id": (
        TABLE.assign(n=np.random.default_rng(0).permutation(60)).to_csv(index=False),
        "--exclude n",
    ),
    "totals": (
        CSV + f"{X[:, 0].sum():.2f},{X[:, 1].sum():.2f},All\n",
        "class 'All' has only one row",
        "looks like totals",
    ),
    "a typing error": (CSV + "10.1,9.8,a.\n", "class 'a.' has only one row. Is it mistyped?"),
    "a lost class": (CSV + "10.1,,d\n9.9,,d\n", "class 'd', for its column 'x2'"),
}


@pytest.mark.parametrize("fault", WARNED)
def test_what_is_probably_wrong_gets_a_warning(run, fault):
    content, *parts = WARNED[fault]
    Path("rows.csv").write_text(content)
    outcome = run("fit --input rows.csv --model m")
    assert outcome.code == 0 and all(part in outcome.err for part in parts), outcome.err


def far_cell(path):
    book = Workbook()
    book.active["A1"], book.active["XFD100000"] = "x", 1
    book.save(path)


LINES = CSV.splitlines(keepends=True)
REFUSED = {
    "r.rda": (
        lambda path: Path(path).write_bytes(gzip.compress(b"RDX3\nX\n\0\0\0\3")),
        "R's own data file",
        "write.csv",
    ),
    "matlab.mat": (lambda path: savemat(path, {"X": X}), "MATLAB file", "writetable"),
    "page.csv": (text("\n<!DOCTYPE html>\n<html><p>a, b</p></html>"), "a web page"),
    "two.zip": (zipped(a=CSV, b=CSV), "'folder/a', 'folder/b'. Unpack it"),
    "cut.dta": (text("<stata_dta>"), "cannot be read as Stata"),
    "far.xlsx": (far_cell, "10,000,000 cells"),
    "typos.csv": (
        text(CSV.replace(LINES[2], "one,1,a\n1,two,a\n")),
        "'x1' has 'one' in line 3; 'x2' has 'two' in line 4",
        "--exclude x1,x2 or --categorical x1,x2",
    ),
    "units_row.csv": (
        text("".join([LINES[0], "m,cm,\n", *LINES[1:]])),
        "seems to have two rows",
        "--missing",
    ),
    "groups_row.csv": (
        text("label,size,,\n,a,b,c\n" + "x,1,2,3\ny,4,5,7\n" * 9),
        "two rows, 'label', 'size' and then",
    ),
    "genes.csv": (TABLE[["label", "x1", "x2"]].T.to_csv, "samples seem to be columns", "Transpose"),
    "coded_genes.csv": (CODED.T.to_csv, "samples seem to be columns", "the classes '1.0', '2.0'"),
    "nearly_empty.csv": (
        TABLE.assign(x3=pd.Series([1, 2])).to_csv,
        "58 of 60 rows are skipped: column 'x3' has a null",
        "--fill-missing",
    ),
    "holes.csv": (TABLE.assign(x2=TABLE.x2[12:]).to_csv, "'x2' 12", "--fill-missing"),
    "text.csv": (text("cap,odor,label\n" + "z,n,a\ny,a,b\n" * 9), "--categorical cap,odor"),
    "twice.csv": (
        text(TABLE.assign(x3=1).to_csv(index=False, header=["x1", "x2", "label", "x1"])),
        "'x1' more than once",
    ),
    "blocks.csv": (
        text("".join(["North,,\n", *LINES[:31], ",,\n", "South,,\n", LINES[0], *LINES[31:]])),
        "'South' in line 34",
    ),
    "word.csv": (text("".join([*LINES[:50], "1,two,a\n"])), "Line 51 of"),
    "short.csv": (text("".join([*LINES[:50], "1,2\n", *LINES[50:]])), "Line 51 of"),
    "cut_row.csv": (text("".join([*LINES[:50], LINES[3][:-3], "\n"])), "Line 51 of"),
    "units.csv": (text("x,label\n$1,a\n£2,b\n"), "mixes the units"),
    "amounts.csv": (
        pd.DataFrame({"x": np.arange(10_500) % 7, "label": np.arange(10_500) % 6000})
        .set_index("x")
        .to_csv,
        "6,000 different values in 10,500 rows",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_says_what_it_is_and_what_to_do(run, name):
    write, *parts = REFUSED[name]
    write(name)
    message = refusal(run("fit --model m --input", name))
    assert all(part in message for part in parts), message


EMPTY = TABLE.assign(x3=np.nan)
LEFT_OUT = {
    "empty_column.sav": (lambda path: pyreadstat.write_sav(EMPTY, path), "'x3' (no values)"),
    "empty_column.parquet": (EMPTY.to_parquet, "'x3' (no values)"),
    "unlabelled.csv": (text(CSV + "1,2,\n" * 40), "40 of 100 rows, which have no label"),
    "codes.csv": (
        TABLE.assign(ticket=[7, 8, "PC 9"] * 20, kids=[0, "3+", 1] * 20).to_csv,
        "'ticket' has 'PC 9'; 'kids' has '3+'",
    ),
}


@pytest.mark.parametrize("name", LEFT_OUT)
def test_what_cannot_be_used_is_left_out_with_a_warning(run, name):
    write, warning = LEFT_OUT[name]
    write(name)
    outcome = run("fit --model m --json --input", name)
    assert warning in outcome.err and outcome.json["eigenvalues"] == pytest.approx(EXPECTED)


def test_codes_stay_apart_whose_value_labels_are_equal_or_blank(run_here):
    labels = {"label": {1: "", 2: "other", 3: "other"}}
    pyreadstat.write_sav(CODED, "rows.sav", variable_value_labels=labels)
    found = run_here("fit --model m --json --input rows.sav").json["classes"]
    assert found == ["1", "other (2)", "other (3)"]


def test_a_repeated_name_can_be_excluded_and_passes_through(run):
    TABLE.assign(a=1, b=2).to_csv("rows.csv", index=False, header=[*TABLE, "score", "score"])
    assert run("fit --input rows.csv --model m --exclude score --json").json["features"] == [
        "x1",
        "x2",
    ]
    assert run("transform --input rows.csv --model m --output out.csv --single-file").code == 0
    assert pd.read_csv("out.csv").iloc[0, 3:5].tolist() == [1, 2]


def test_percentages_are_fractions_and_brackets_are_debts(run_here):
    Path("rows.csv").write_text(
        'x,y,label\n5%,"($1,200.50)",a\n0.07,$3,a\n9.5 %,-$4,b\n20%,$1,b\n3%,$0,b\n'
    )
    assert run_here("stats --input rows.csv --output s").code == 0
    means = ldaspark.ClassStatistics.load(Path("s").absolute()).means
    np.testing.assert_allclose(means, [[0.06, -598.75], [0.325 / 3, -1]])


def test_too_many_classes_for_the_features_are_refused_before_the_fit(run):
    Path("rows.txt").write_text("".join(f"{n % 70_000} 1:1 2000:{n}\n" for n in range(140_000)))
    outcome = run("fit --input rows.txt --model m --many-classes")
    assert (
        "70,000 classes with 2,000 features" in refusal(outcome)
        and "class moments" not in outcome.err
    )


@pytest.mark.slow
def test_the_clean_real_files_get_no_warning(run_here):
    for path in (*real_path("clean").glob("*"), *real_path("awkward").glob("*")):
        if "srbct" not in path.name and "penguins" not in path.name:
            outcome = run_here("stats --output s --overwrite --input", path)
            assert outcome.code == 0 and "warning" not in outcome.err, path


@pytest.mark.parametrize("word", ["about 10", "１０．３"])
def test_a_first_row_with_a_word_for_a_number_is_not_the_header(run_here, tmp_path, word):
    (tmp_path / "rows.csv").write_text(CSV.replace("label\n", f"label\n{word},10.8,a\n"))
    message = refusal(run_here("fit --input rows.csv --label last --model model"))
    assert "Line 2" in message and f"'x1' holds numbers, but also {word!r}" in message


def test_the_jobs_take_groups_and_a_positive_class(run_here, capsys):
    random = np.random.default_rng(0)
    people = np.arange(40).repeat(5)
    kinds = np.where(people % 4, "ok", "fraud")
    x = random.normal(size=40)[people] + (kinds == "ok") + random.normal(0, 0.01, 200)
    pd.DataFrame({"x": x, "person": people, "label": kinds}).to_csv("rows.csv", index=False)

    def facts(command, *flags):
        capsys.readouterr()
        assert main([command, "--input", "rows.csv", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    tuned = facts("tune", "--model", "m", "--group-col", "person", "--positive-label", "fraud")
    assert tuned["features"] == ["x"] and 0.5 < tuned["trials"][0]["auc"] < 1
    kernel = facts("fit", "--model", "k", "--method", "kernel", "--group-col", "person")
    assert kernel["features"] == ["x"]
    usual = facts("evaluate", "--model", "m", "--positive-label", "ok")
    fraud = facts("evaluate", "--model", "m")
    assert facts("evaluate", "--model", "k")["positive_label"] == "ok"
    assert (usual["positive_label"], fraud["positive_label"]) == ("ok", "fraud")
    assert fraud["average_precision"] < usual["average_precision"]
    assert fraud["curve"]["recall"][0] == 0 and fraud["curve"]["log_odds"][0] is None
    assert main(["evaluate", "--input", "rows.csv", "--model", "m"]) == 0
    assert "The positive class is fraud." in capsys.readouterr().out


@pytest.mark.parametrize("place", [1, 30])
def test_a_row_of_declared_words_is_no_row_of_units_wherever_it_stands(run_here, place):
    lines = [*LINES[:place], "unknown,refused,other\n", *LINES[place:]]
    Path("rows.csv").write_text("".join(lines))
    fitted = run_here("fit --input rows.csv --model m --missing unknown,refused --json")
    np.testing.assert_allclose(json.loads(fitted.out)["eigenvalues"], EXPECTED)
