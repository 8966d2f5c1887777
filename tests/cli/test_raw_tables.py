"""The jobs on tables as they are."""

from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from tests.cli.conftest import refusal
from tests.frames import raw_table
from tests.helpers import real_path

TABLE = raw_table()


def test_one_command_gives_a_model_that_scores_every_row(run):
    TABLE.to_csv("train.csv", index=False)
    raw_table(60, seed=1).drop(columns="label").to_csv("test.csv", index=False)
    fit = "fit --input train.csv --model model --overwrite --method auto --methods lda,flexible"
    printed = run(fit)
    assert "'id' (ids or row numbers); 'note' (ids or free text)." in printed.err
    assert all(word in printed.out for word in ("flexible", "chosen", "Expect an error of about"))
    facts = run(fit, "--json", "--exclude", "height", "--categorical", "age").json
    assert (facts["rows"], len(facts["trials"]), len(facts["left_out"])) == (240, 4, 2)
    assert {"age=2", "soil=sand", "day (month)=02 Feb"} < set(
        facts["features"]
    ) and "height" not in facts["features"]
    assert 0.1 < facts["choice"]["estimated_error"] < 0.5
    assert (
        run("transform --model model --input test.csv --output o --json").json["unscored_rows"] == 0
    )
    named = run(fit, "--json", "--features", "height,soil").json["features"]
    assert named[:2] == ["height", "soil=loam"] and "girth" not in named


def test_statistics_take_the_same_flags(run_here):
    flags = "--categorical auto --fill-missing --exclude id,note,day --json"
    for day in (0, 1):
        raw_table(seed=day).to_csv(f"{day}.csv", index=False)
        assert run_here(f"stats --input {day}.csv --output s{day} {flags}").code == 0
    merged = run_here("fit --stats s0 s1 --model a --json").json
    whole = run_here(f"fit --input 0.csv 1.csv --model b {flags}").json
    assert merged["features"] == whole["features"]
    assert merged["eigenvalues"] == pytest.approx(whole["eigenvalues"], rel=1e-9)


def test_each_message_names_the_column_the_level_and_the_flag(run):
    TABLE[3:].dropna().assign(clientnum=lambda rows: rows.id * 7919 % 10007).to_csv("train.csv")
    fit = "fit --input train.csv --model model --overwrite --exclude id"
    said = run(fit).err
    assert "'soil', 'note', 'day' (text)" in said and "--categorical auto" in said
    assert "'clientnum' is a feature, but looks like" in said
    assert run(fit, "--categorical", "auto").code == 0
    TABLE.dropna().assign(soil="peat").to_csv("test.csv")
    for job in ("transform --output out", "evaluate --max-invalid 1"):
        said = run(job, "--model", "model", "--input", "test.csv").err
        assert all(word in said for word in ("'soil'", "'peat'", "--fill-missing")), said


def test_rows_without_a_label_are_counted_apart(run_here):
    TABLE.assign(label=TABLE.label[:100]).to_csv("rows.csv")
    fit = "fit --input rows.csv --model model --json --features"
    facts = run_here(fit, "height").json
    assert (facts["rows"], facts["unlabelled_rows"]) == (100, 140)
    assert f"{TABLE.girth[:100].isna().sum()} of 100 rows" in refusal(
        run_here(fit, "girth", "--overwrite")
    )


def test_a_declared_category_and_its_codes(run_here):
    coded = pd.DataFrame({"x": TABLE.height, "site": TABLE.age % 3, "label": TABLE.id % 2})
    labels = {"site": {0: "north", 1: "south", 2: "coast"}, "label": {0: "oak", 1: "elm"}}
    measures = {"site": "nominal"}
    pyreadstat.write_sav(coded, "rows.sav", variable_value_labels=labels, variable_measure=measures)
    coded.to_csv("codes.csv", index=False)
    fit = "fit --input rows.sav --model model --overwrite --json"
    assert "'site' is declared to be a category" in run_here(fit).err
    features = run_here(fit, "--categorical", "auto", "--fill-missing").json["features"]
    assert features == ["x", "site=north", "site=south"]
    scoring = "--model model --input codes.csv"
    assert "'site' has the codes '0', '1', '2'" in run_here(f"transform {scoring} --output o").err
    assert "fitted on labels such as 'elm', 'oak'" in refusal(run_here(f"evaluate {scoring}"))


def test_the_header_is_the_first_row_if_both_flags_say_so(run_here):
    Path("rows.csv").write_text("a,b,,,,\n" + "1,x,5,7,2,1\n2,y,1,3,3,4\n3,x,2,2,9,1\n" * 9)
    stats = "stats --input rows.csv --output s --label 2 --json --header yes --skip-lines 0"
    assert run_here(stats).json["features"] == ["a", "c3", "c4", "c5", "c6"]


@pytest.mark.parametrize(("name", "rows"), [("deleted_rows", 26), ("us_ascii", 30)])
def test_sas_files_that_only_sas_can_write(run_here, name, rows):
    path = real_path("unread", f"{name}.sas7bdat")
    assert run_here("stats --label kind --output s --json --input", path).json["rows"] == rows
