import csv
import json
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ldaspark
from tests.cli.conftest import refusal
from tests.frames import flight_day, frame, pandas_frame, write_parquet
from tests.helpers import blobs, iris

X, y = iris()
IRIS = pandas_frame(X, y).drop(columns="id")


@pytest.fixture
def fitted(run):
    IRIS.to_csv("iris.csv", index=False)
    return run("fit --input iris.csv --label label --model model --json").json


def test_fit_transform_and_evaluate(run, fitted):
    assert (fitted["rows"], fitted["skipped_rows"], fitted["features"]) == (150, 0, list(IRIS)[:4])
    np.testing.assert_allclose(fitted["eigenvalues"], [32.1919292, 0.28539104])
    assert (
        run("transform --model model --input iris.csv --output scores --json").json["rows"] == 150
    )
    scores = pd.read_parquet("scores")
    pd.testing.assert_frame_equal(scores[list(IRIS)], IRIS)
    np.testing.assert_allclose(np.stack(scores.projection), ldaspark.load("model").transform(X))
    assert json.loads(Path("scores/_ldaspark.json").read_text())["rows"] == 150

    found = run("evaluate --model model --input iris.csv --json").json
    assert (found["errors"], found["confusion"]) == (3, [[50, 0, 0], [0, 48, 2], [0, 1, 49]])
    assert found["recall"] == [1, 0.96, 0.98]
    assert (
        "Leave-one-out: 3 errors of 150 rows"
        in run("evaluate --model model --input iris.csv --leave-one-out").out
    )


@pytest.mark.parametrize("kind", ["parquet", "orc", "json", "table"])
def test_each_format_gives_the_same_model(run, spark, fitted, tmp_path, kind):
    table = spark.createDataFrame(IRIS)
    if kind == "table":
        table.createOrReplaceTempView("flowers")
    else:
        table.write.format(kind).partitionBy("label").save(str(tmp_path / "rows"))
    source = "--table flowers" if kind == "table" else "--input rows"
    outcome = run(f"fit {source} --model other --json")
    np.testing.assert_allclose(outcome.json["eigenvalues"], fitted["eigenvalues"], rtol=1e-12)
    assert ("direct scan" in outcome.err) == (kind == "parquet")
    assert run(f"evaluate {source} --model model --json --reader spark").json["errors"] == 3


def test_vectors_are_the_features_and_are_written_as_arrays(run, spark, tmp_path):
    frame(spark, X, y, "sparse").write.parquet(str(tmp_path / "rows"))
    outcome = run("fit --input rows --model model --method qda --priors equal --json")
    assert len(outcome.json["features"]) == 4 and "left out of the features: 'id'" in outcome.err
    assert run("transform --model model --input rows --output out.jsonl --single-file").code == 0
    scores = pd.read_json("out.jsonl", lines=True, precise_float=True).sort_values("id")
    assert (np.stack(scores.features) == X).all() and (scores.prediction != y).sum() == 3


def test_ready_waits_for_every_path_and_its_marker(run):
    for day in ("day=1", "day=2"):
        write_parquet(Path(day, "0.parquet"), IRIS)
    Path("day=1/_SUCCESS").touch()
    lines = [
        "day=1 day=2",
        "day=3",
        "day=1 day=1/*.parquet --marker _SUCCESS",
        "day=* --marker _SUCCESS",
    ]
    assert [run(f"ready --path {line}").code for line in lines] == [0, 3, 0, 3]
    assert "A path is empty" in refusal(run("ready --path="))


def test_sql_is_exported_to_a_file_or_printed(run, fitted):
    sql = run("export --model model --format sql --dialect sqlite --table iris").out
    IRIS.to_sql("iris", connection := sqlite3.connect(":memory:"))
    assert (pd.read_sql(sql, connection).prediction != y).sum() == 3
    export = "export --model model --format sql --dialect sqlite --table iris --overwrite --output"
    assert (
        run(export, "a.sql").code == run(export, "a.sql").code == 0
        and Path("a.sql").read_text() == sql
    )
    assert "never replaced" in refusal(run(export, "iris.csv"))


def test_missing_values_are_reported_limited_and_kept_when_scoring(run):
    IRIS.assign(
        x1=IRIS.x1.mask(IRIS.index < 20), label=IRIS.label.mask(IRIS.index == 99, "NA")
    ).to_csv("holes.csv")
    assert "20 of 149 rows (13.4%)" in refusal(run("fit --input holes.csv --model model"))
    outcome = run("fit --input holes.csv --model model --max-invalid 15% --json")
    assert outcome.json["invalid"] == {"x1": 20, "label": 1} and "--not-missing NA" in outcome.err
    scored = run("transform --model model --input holes.csv --output out --keep x0 --json").json
    assert (scored["rows"], scored["unscored_rows"]) == (150, 20)
    assert pd.read_parquet("out").prediction.isna().sum() == 20


def test_csv_output_is_flat_and_keeps_text_as_text(run):
    labels = np.where(y == "setosa", "=cmd()", y)
    notes = ["007", "+1 555", "-1.50", '@a, "b"\nc', " pad ", "NA"] * 25
    IRIS.assign(label=labels).to_csv("train.csv", index=False)
    IRIS[IRIS.columns[3::-1]].map("{:.2f}".format).assign(**{"=note": notes}).to_csv(
        "new.csv", index=False, sep=";"
    )
    run("fit --input train.csv --model model")
    assert run("transform --model model --input new.csv --output out.csv --single-file").code == 0
    with open("out.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[4:] == [
        "'=note",
        "ld1",
        "ld2",
        "p_=cmd()",
        "p_versicolor",
        "p_virginica",
        "prediction",
    ]
    assert rows[0][:4] + rows[0][-1:] == ["0.20", "1.40", "3.50", "5.10", "'=cmd()"]
    assert [row[4] for row in rows[:6]] == [
        "007",
        "'+1 555",
        "-1.50",
        "'" + notes[3],
        " pad ",
        "NA",
    ]


@pytest.mark.slow
def test_odd_column_names_and_a_forgiving_label(run, spark, tmp_path):
    table = IRIS.set_axis(["a.b", "A.B", "`c` (mm)", "花, 宽", " Species"], axis=1)
    write_parquet(tmp_path / "rows.parquet", table)
    for reader in ("direct", "spark"):
        assert (
            run(f"fit --input rows.parquet --label species --model {reader} --reader {reader}").code
            == 0
        )
        assert (
            run(
                f"transform --model {reader} --input rows.parquet --output {reader}.csv "
                f"--reader {reader}"
            ).code
            == 0
        )
        assert list(pd.read_csv(next(tmp_path.glob(f"{reader}.csv/part*"))))[:5] == list(table)
    assert "Did you mean ' Species'" in refusal(
        run("fit --input rows.parquet --label specis --model m")
    )


def test_categories_are_stored_with_the_model(run):
    table = IRIS.assign(site=["north", "south", "west"] * 50)
    table.to_csv("train.csv", index=False)
    table.replace("west", "east").to_csv("new.csv", index=False)
    fitted = run("fit --input train.csv --model model --categorical site --json").json
    assert fitted["features"][4:] == ["site=south", "site=west"]
    assert (
        run("transform --model model --input new.csv --output out --json").json["unscored_rows"]
        == 50
    )
    assert (ldaspark.load("model").predict(table) != y).sum() < 5


def test_one_class_a_file_and_a_class_that_the_model_never_saw(run):
    for label, rows in IRIS.groupby("label"):
        rows.drop(columns="label").to_csv(f"{label}.dat", sep=" ", header=False, index=False)
    fitted = run("fit --input v*.dat --label-from-filename --model model --json").json
    assert fitted["classes"] == ["versicolor", "virginica"]
    outcome = run("evaluate --input *.dat --label-from-filename --model model --json")
    assert (outcome.json["errors"], outcome.json["unseen_classes"]) == (53, {"setosa": 50})
    assert "never saw count as errors: 'setosa'" in outcome.err


@pytest.mark.parametrize("base", [0, 1])
def test_libsvm_keeps_the_models_indices(run, fitted, base):
    from sklearn.datasets import dump_svmlight_file

    dump_svmlight_file(X, np.arange(150) // 50, "rows.txt", zero_based=not base)
    found = run("fit --input rows.txt --model sparse --json").json
    np.testing.assert_allclose(found["eigenvalues"], fitted["eigenvalues"])
    Path("few.txt").write_text(f"0 {base + 1}:3.5\n")
    run("transform --model sparse --input few.txt --output out")
    np.testing.assert_allclose(
        pd.read_parquet("out").projection[0], ldaspark.load("sparse").transform([0, 3.5, 0, 0])[0]
    )


def test_a_stray_word_in_json_is_named(run):
    table = IRIS.astype(object)
    table.loc[3, "x1"], table.loc[140, "x1"] = "NA", "broken"
    table.to_json("rows.jsonl", orient="records", lines=True)
    assert "rows.jsonl: column 'x1' holds numbers, but also 'broken'" in refusal(
        run("fit --input rows.jsonl --model m")
    )
    assert run("fit --input rows.jsonl --model m --missing broken --json").json["skipped_rows"] == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--label x0", "looks like a continuous value"),
        ("--label 9", "positions go from 1 to 5"),
        ("--weight x0 --categorical x0", "two roles"),
        ("--priors 1,2", "2 values for 3 classes"),
        ("--shrinkage much", "shrinkage must be from 0 to 1"),
        ("--k two", "'two' is not a whole number"),
        ("--pooling 0.1", "--pooling is for the method qda"),
        ("--input absent.csv", "absent.csv does not exist"),
        ("--input iris.csv", "iris.csv twice"),
        ("--table flowers", "not both"),
    ],
)
def test_bad_input_exits_with_2_and_a_plain_line(run, flags, message):
    IRIS.to_csv("iris.csv", index=False)
    assert message in refusal(run(f"fit --input iris.csv --model model {flags}"))
    assert not Path("model").exists()


def test_malformed_json_is_named(run):
    Path("rows").mkdir()
    Path("rows/a.jsonl").write_text('{"x": 1, "label": "a"}\n')
    Path("rows/b.jsonl").write_text('{"x": 1, "label": "a"}\n{"x": 2,}\n')
    message = refusal(run("fit --input rows --model m"))
    assert "/b.jsonl is not valid JSON: " in message and """in '{"x": 2,}'""" in message


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "shift_jis"])
def test_json_must_be_utf8(run, encoding):
    Path("rows.jsonl").write_text('{"x": 1, "label": "あやめ"}\n', encoding)
    assert "is not UTF-8, as JSON must be" in refusal(run("fit --input rows.jsonl --model m"))


def test_an_id_is_refused_as_a_label(run, tmp_path):
    write_parquet(tmp_path / "rows.parquet", pandas_frame(X, y))
    assert "looks like an id" in refusal(run("fit --input rows.parquet --label id --model model"))


def test_outputs_never_destroy_anything(run, fitted):
    Path("data").mkdir()
    IRIS.to_csv("data/iris.csv", index=False)
    score = "transform --model model --overwrite --input"
    for line in (
        f"{score} iris.csv --output iris.csv --single-file",
        f"{score} data/iris.csv --output data",
        f"{score} data --output data/scores",
        f"{score} data/*.csv --output data/scores.csv",
        f"{score} */iris.csv --output data",
        f"{score} iris.csv --output model/scores",
    ):
        assert "is, contains or lies inside the input" in refusal(run(line))
    assert run(f"{score} */iris.csv --output scores").code == 0
    assert "never replaced" in refusal(run(f"{score} iris.csv --output data"))
    assert "never replaced" in refusal(run("stats --input iris.csv --output model --overwrite"))
    assert "pass --overwrite" in refusal(run("fit --input iris.csv --model model"))
    assert run("fit --input iris.csv --model model --k 1 --overwrite").code == 0
    assert ldaspark.load("model").transform(X).shape == (150, 1)


def test_the_gate_and_costs(run, fitted):
    check = "evaluate --model model --input iris.csv --json --max-error"
    assert [run(check, limit, "--promote-to", limit).code for limit in (0.02, 0.019)] == [0, 3]
    assert ldaspark.load("0.02").classes == fitted["classes"] and not Path("0.019").exists()
    found = run(check, 1, "--costs", "0,1,1;1,0,1;1,50,0").json
    assert found["confusion"][2] == [0, 0, 50] and found["mean_cost"] == found["error_rate"]


def test_statistics_are_merged_and_compared(run, fitted):
    IRIS[:70].to_csv("early.csv", index=False)
    IRIS[70:][IRIS.columns[::-1]].to_csv("late.csv", index=False)
    for day in ("early", "late"):
        assert run(f"stats --input {day}.csv --output {day}").code == 0
    merged = run("fit --stats early late --model merged --json").json
    np.testing.assert_allclose(merged["eigenvalues"], fitted["eigenvalues"], rtol=1e-10)
    assert merged["rows"] == 150
    assert "same batch is given twice" in refusal(run("fit --stats early late early --model twice"))
    drift = run("stats --compare early late --max-drift 0.5 --json")
    assert (drift.code, drift.json["new_classes"]) == (3, ["virginica"])
    assert run("stats --compare late late --max-drift 0.001").code == 0


def test_features_are_picked_from_statistics_of_columns_but_not_of_vectors(run, spark, tmp_path):
    for form in ("columns", "array"):
        frame(spark, X, y, form).write.parquet(str(tmp_path / f"{form}.parquet"))
        assert run(f"stats --input {form}.parquet --exclude id --output {form}").code == 0
    picked = run("fit --stats columns --exclude id,x1 --model picked --json")
    assert picked.json["features"] == ["x0", "x2", "x3"]
    assert "cannot pick" in refusal(run("fit --stats array --features features[0] --model m"))
    assert run("fit --stats array --exclude id --model m").code == 0


def test_tune_saves_the_best_model(run):
    pandas_frame(*blobs(60, 40, gap=0.3)).to_csv("rows.csv", index=False)
    found = run(
        "tune --input rows.csv --exclude id --model model --grid shrinkage=0,0.7 "
        "classifier-rank=1,2 --json"
    ).json
    assert len(found["trials"]) == 4 and found["best"] == {"shrinkage": 0.7, "classifierRank": 2}
    assert found["shrinkage"] == 0.7 and ldaspark.load("model").classes == [0, 1, 2]


def test_a_half_life_weighs_the_slices_in_the_order_given(run_here):
    days = [flight_day(number) for number in (0, 7, 14)]
    flags = "--exclude id --categorical carrier,destination --fill-missing"
    for number, day in enumerate(days):
        day.to_csv(f"{number}.csv", index=False)
        assert run_here(f"stats --input {number}.csv --output s{number} {flags}").code == 0
    fitted = run_here("fit --stats s2 s0 s1 --half-life 0.5 --model m --json").json
    sizes = [day.groupby("label").size() for day in days]
    np.testing.assert_allclose(fitted["class_rows"], sizes[2] / 16 + sizes[0] / 4 + sizes[1])

    assert "New levels of carrier: 'C3'" in run_here("stats --compare s0 s1").out
    assert run_here("stats --compare s0 s1 --json").json["lost_levels"]["carrier"] == ["C0"]
    assert "above 0" in refusal(run_here("fit --stats s0 s1 --half-life 0 --model other"))
    assert "needs --stats" in refusal(run_here("fit --input 0.csv --half-life 1 --model other"))
