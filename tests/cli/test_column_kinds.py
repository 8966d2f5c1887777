"""One rule says what a column is, and one which level a value is, by the jobs and the library."""

import json
import unicodedata
import warnings
from datetime import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ldaspark
from ldaspark import ClassStatistics, DataWarning, DiscriminantTuner, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import SegmentedDiscriminantAnalysis as Segmented
from tests.cli.conftest import refusal

ROWS = 200
RANDOM = np.random.default_rng(0)
Y = np.arange(ROWS) % 2
TABLE = pd.DataFrame(
    {
        "a": RANDOM.normal(Y, 1).round(2),
        "b": RANDOM.normal(500 + 40 * Y, 30).round(),
        "label": np.array(["no", "yes"])[Y],
    }
)
IS_TELLING = RANDOM.random(ROWS) < 0.2 + 0.6 * Y
AUTO = "--categorical auto --fill-missing"
auto = LDA(categoricalCols="auto", fillMissing=True)


def write(table, name):
    if name.endswith("csv"):
        table.to_csv(name, index=False)
    elif name.endswith("json"):
        table.to_json(name, orient="records")
    elif name.endswith("xlsx"):
        table.to_excel(name, index=False)
    else:
        table.to_parquet(name, index=False)
    return name


@pytest.fixture(params=["csv", "json", "xlsx", "parquet", "pandas", "polars"])
def fit_auto(request, run_here):
    """Gives a table's model by one road, and the warnings."""

    def fit(table):
        if request.param in ("pandas", "polars"):
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = auto.fit(table if request.param == "pandas" else pl.from_pandas(table))
            return model, "\n".join(str(warning.message) for warning in caught)
        outcome = run_here(f"fit --model m {AUTO} --input", write(table, f"rows.{request.param}"))
        assert outcome.code == 0, outcome.err
        return ldaspark.LinearDiscriminantAnalysisModel.load("m"), outcome.err

    return fit


def class_means(values):
    return pd.Series(values).groupby(Y).mean().to_numpy()


@pytest.mark.parametrize(
    "spelling", ["{:.0f} km", "${:,.0f}", "€ {:.0f}", "{:.0f}kg", "CHF {:,.0f}"]
)
def test_numbers_with_one_unit_are_numbers(fit_auto, spelling):
    amounts = TABLE.b * 123
    model, messages = fit_auto(TABLE.assign(b=amounts.map(spelling.format)))
    assert (
        model.featureNames == ["a", "b"] and "warning" not in messages and " 'b' " not in messages
    )
    np.testing.assert_allclose(model.means[:, 1], class_means(amounts))


@pytest.mark.parametrize("word", ["Unknown", "---", "?", "refused"])
def test_a_few_words_among_numbers_are_missing_cells(fit_auto, word):
    is_word = np.arange(ROWS) % 41 == 7
    model, messages = fit_auto(TABLE.assign(b=TABLE.b.astype(str).mask(is_word, word)))
    assert model.featureNames == ["a", "b", "b is missing"]
    present = TABLE.b.mask(is_word)
    np.testing.assert_allclose(model.means[:, 1], class_means(present.fillna(present.mean())))
    assert (f"'b' has {word!r} in 5 rows" in messages) == (word != "?")


def test_a_marker_may_stand_in_most_cells(fit_auto):
    model, _ = fit_auto(TABLE.assign(b=["not collected"] * 130 + [*TABLE.b[130:].astype(str)]))
    assert model.featureNames == ["a", "b", "b is missing"]


def test_an_accountants_debts_and_zeros_are_numbers(fit_auto):
    amounts = (TABLE.b - 520).mask(np.arange(ROWS) < 9, 0)
    cells = [f" $({-x:,.2f})" if x < 0 else f" ${x:,.2f} " if x else " $-  " for x in amounts]
    table = TABLE.assign(b=cells)
    model, _ = fit_auto(table)
    np.testing.assert_allclose(model.means[:, 1], class_means(amounts))
    found = duckdb.connect().register("t", table).sql(model.toSQL("t", "duckdb")).df()
    np.testing.assert_allclose(found.p_no, np.stack(model.transform(table).probability)[:, 0])


@pytest.mark.parametrize("codes", [["3G", "4G", "5G"], ["1st", "2nd", "3rd"], ["1 PM", "2 PM"]])
def test_codes_ranks_and_hours_have_no_unit(codes):
    model = auto.fit(TABLE.assign(b=np.resize(np.repeat(codes, 2), ROWS)))
    assert model.featureNames == ["a", *(f"b={code}" for code in codes[1:])]


def test_thousands_with_a_k_and_ids_with_a_letter_are_no_numbers():
    likes = [f"{x / 500:.1f}K" if x > 500 else f"{x:.0f}" for x in TABLE.b]
    table = TABLE.assign(b=likes, sample=[f"{1000 + row}T" for row in range(ROWS)])
    with warnings.catch_warnings(action="ignore"):
        assert LDA().fit(table).featureNames == ["a"]


def test_some_numbers_without_their_percent_sign_get_a_warning():
    with pytest.warns(DataWarning, match="Only some numbers in 'b' have a percent sign"):
        LDA().fit(TABLE.assign(b=[f"{x / 9:.1f}{'%' * (x > 490)}" for x in TABLE.b]))


def european(values, spelling="{:,.2f}"):
    return [spelling.format(value).translate({44: ".", 46: ","}) for value in values]


def test_a_column_with_no_mark_of_its_own_has_the_other_columns(fit_auto):
    table = TABLE.assign(a=european(TABLE.a), b=european(TABLE.b * 2, "{:,.0f} €"))
    np.testing.assert_allclose(fit_auto(table)[0].means[:, 1], class_means(TABLE.b * 2))


@pytest.mark.parametrize("flags", ["", "--decimal ,"])
def test_a_workbooks_own_numbers_borrow_no_decimal_comma(run_here, flags):
    table = TABLE.assign(a=european(TABLE.a), b=1.125 + IS_TELLING)
    assert run_here(f"fit --model m {flags} --input", write(table, "rows.xlsx")).code == 0
    means = ldaspark.LinearDiscriminantAnalysisModel.load("m").means
    np.testing.assert_allclose(means[:, 1], class_means(table.b))


@pytest.mark.parametrize("unit", ["", " €"])
def test_a_mark_that_comes_late_counts_in_the_fit_and_in_scoring(run_here, unit):
    amounts = TABLE.b * 3 + (np.arange(ROWS) >= 120) * 0.25
    cells = european(amounts[:120], "{:,.0f}" + unit) + european(amounts[120:], "{:,.2f}" + unit)
    table = TABLE.assign(b=cells, note="many words " * 500)
    expected = LDA().fit(TABLE.assign(b=amounts)).evaluate(TABLE.assign(b=amounts)).logLoss
    for rows in (table, table[::-1]):
        rows.to_csv("rows.csv", sep=";", index=False)
        assert run_here("fit --input rows.csv --model m --overwrite").code == 0
        found = run_here("evaluate --input rows.csv --model m --json").json
        assert found["log_loss"] == pytest.approx(expected)


def test_a_few_rows_have_the_mark_that_the_model_knows_for_their_unit(run_here):
    table = TABLE.assign(b=european(TABLE.b * 3, "{:,.2f} €"))
    LDA().fit(table).save(str(Path("m").resolve()))
    few = pd.DataFrame({"a": 0, "b": ["1.234 €", "1.700 €"]})
    line = "transform --model m --output out.csv --single-file --input"
    assert run_here(line, write(few, "few.xlsx")).code == 0
    expected = ldaspark.load("m").predict_proba([[0, 1234], [0, 1700]])
    np.testing.assert_allclose(pd.read_csv("out.csv").p_no, expected[:, 0])


def test_a_word_that_is_declared_a_value_is_one_among_numerals(run_here):
    write(TABLE.assign(b=np.resize(["NA", "1", "2"], ROWS)), "rows.csv")
    outcome = run_here(f"fit --input rows.csv --model m {AUTO} --not-missing NA --json")
    assert outcome.json["features"] == ["a", "b=2", "b=NA"]


def test_a_header_among_the_rows_is_refused(run_here):
    Path("rows.csv").write_text(TABLE.to_csv(index=False) * 2)
    assert "header stands again" in refusal(run_here(f"fit --input rows.csv --model m {AUTO}"))


def test_gaps_in_text_or_a_struct_that_nobody_named_cost_no_row():
    gappy = TABLE.b.where(IS_TELLING)
    table = pa.table(TABLE.assign(phone=gappy.map("{:.0f}".format, na_action="ignore")))
    table = table.append_column("meta", pa.StructArray.from_arrays([pa.array(gappy)], ["v"]))
    with pytest.warns(DataWarning, match=r"'phone', 'meta\.v' .*fillMissing"):
        assert LDA().fit(table).featureNames == ["a", "b"]
    assert {"phone", "meta.v"} <= set(LDA(fillMissing=True, shrinkage=0.1).fit(table).featureNames)


def test_words_that_are_filled_when_scoring_in_memory_get_a_warning(tmp_path):
    model = LDA(fillMissing=True).fit(TABLE)
    model.save(str(tmp_path / "m"))
    for score in (model.transform, ldaspark.load(tmp_path / "m").predict):
        with pytest.warns(DataWarning, match="'b' has 'north' in 200 rows"):
            score(TABLE.assign(b="north"))


@pytest.mark.parametrize("common", [0, -1, 999])
def test_a_measurement_with_one_common_value_is_no_id(common):
    random = np.random.default_rng(1)
    claims = np.where(random.random(100_000) < 0.1, random.integers(1000, 150_000, 100_000), common)
    table = pd.DataFrame({"claim": claims, "label": np.arange(100_000) % 2})
    assert auto.fit(table).featureNames == ["claim"]


@pytest.mark.parametrize(
    ("trained", "scored"),
    [
        ([time(6), time(14)], ["06:00:00", "14:00:00"]),
        (["2024-03-01", "2024-03-02"], ["2024-03-01T00:00:00.000", "2024-03-02 00:00:00+00:00"]),
    ],
)
def test_times_and_days_match_however_they_print(trained, scored):
    tables = [TABLE.assign(key=np.array(keys)[IS_TELLING * 1]) for keys in (trained, scored)]
    model = LDA(featuresCols=["a"], categoricalCols=["key"]).fit(tables[0])
    expected = model.transform(tables[0]).prediction.tolist()
    assert model.transform(tables[1]).prediction.tolist() == expected
    engine = duckdb.connect().register("t", tables[1])
    assert engine.sql(model.toSQL("t", "duckdb")).df().prediction.tolist() == expected


def test_a_blank_segment_is_the_null_one():
    table = TABLE.assign(key=np.where(np.arange(ROWS) % 4 < 2, "EU", ""))
    model = Segmented(LDA(featuresCols=["a"]), ["key"]).fit(table)
    found = model.transform(table.replace({"": None})).probability
    np.testing.assert_allclose(np.stack(found), np.stack(model.transform(table).probability))


def test_an_open_ended_count_is_a_category(fit_auto):
    model, _ = fit_auto(TABLE.assign(b=RANDOM.choice(["0", "1", "2", "3+"], ROWS)))
    assert model.featureNames == ["a", "b=1", "b=2", "b=3+"]


IDS = np.arange(5001.0, 5001 + ROWS)


@pytest.mark.parametrize(
    "ids",
    [
        np.where(IDS == 5050, np.nan, IDS),
        np.where(IDS == 5050, 5051, IDS),
        np.where(IDS % 60 == 0, np.nan, np.where(IDS % 45 == 1, 5002, IDS)),
    ],
    ids=["a blank", "a repeat", "some of each"],
)
def test_an_id_with_a_few_gaps_or_repeats_is_an_id(fit_auto, ids):
    model, messages = fit_auto(TABLE.sort_values("label").assign(member=ids))
    assert model.featureNames == ["a", "b"] and "'member' (ids" in messages


@pytest.mark.parametrize("flags", ["", "--features a,late"])
def test_a_column_that_starts_after_the_sample_is_read_in_either_order(run, flags):
    table = TABLE.assign(note="many words " * 500, late=TABLE.b[120:]).drop(columns="b")
    for rows in (table, table[::-1]):
        write(rows, "rows.csv")
        outcome = run(f"fit --input rows.csv --model m --fill-missing --overwrite --json {flags}")
        assert outcome.json["features"] == ["a", "late", "late is missing"]
        filled = table.late.fillna(table.late.mean())
        means = ldaspark.LinearDiscriminantAnalysisModel.load("m").means
        np.testing.assert_allclose(means[:, 1], class_means(filled))


def test_the_automatic_choice_keeps_a_named_column_that_starts_late(run_here):
    write(TABLE.assign(note="many words " * 500, late=TABLE.b[120:]), "rows.csv")
    outcome = run_here("fit --input rows.csv --model m --method auto --features a,late --json")
    assert outcome.json["features"] == ["a", "late", "late is missing"]


@pytest.mark.parametrize("blank", ["b", "site"])
@pytest.mark.parametrize("format", ["csv", "json"])
def test_days_merge_though_a_column_is_blank_on_one(run_here, blank, format):
    table = TABLE.assign(site=np.where(IS_TELLING, "north", "south"))
    days = [table[:120], table[120:].assign(**{blank: None})]
    for number, day in enumerate(days):
        line = f"stats {AUTO} --output day{number} --input"
        assert run_here(line, write(day, f"{number}.{format}")).code == 0
    whole = pd.concat([table[:120], table[120:].drop(columns=blank)])
    for order in ("day0 day1", "day1 day0"):
        assert run_here(f"fit --stats {order} --model m --overwrite").code == 0
        expected = np.stack(auto.fit(whole).transform(whole).probability)
        np.testing.assert_allclose(ldaspark.load("m").predict_proba(whole), expected, atol=1e-9)


@pytest.mark.parametrize("flag", ["--categorical", "--segment-by"])
@pytest.mark.parametrize(
    ("trained", "scored"),
    [
        (IS_TELLING, IS_TELLING),
        (np.where(IS_TELLING, "yes", "no"), IS_TELLING),
        (np.where(IS_TELLING, "2.00", "7.00"), np.where(IS_TELLING, 2, 7)),
        (np.where(IS_TELLING, "up", "down"), np.where(IS_TELLING, "up  ", " down")),
    ],
    ids=["booleans", "yes and no", "codes", "padded"],
)
def test_a_level_is_the_same_in_csv_and_parquet(run_here, flag, trained, scored):
    write(TABLE.assign(key=trained), "rows.csv")
    write(TABLE.assign(key=scored), "rows.parquet")
    assert run_here(f"fit --input rows.csv --model m {flag} key").code == 0
    outcomes = [run_here(f"evaluate --model m --json --input rows.{f}") for f in ("csv", "parquet")]
    assert outcomes[0].json["log_loss"] == pytest.approx(outcomes[1].json["log_loss"])
    assert outcomes[1].json["rows"] == ROWS and "warning" not in outcomes[1].err


def test_sql_knows_yes_and_no_that_its_reader_has_made_booleans(run_here):
    table = TABLE.assign(records=np.where(IS_TELLING, "yes", "no"), label=Y)
    model = LDA(featuresCols=["a"], categoricalCols=["records"], fillMissing=True).fit(table)
    engine = duckdb.connect()
    engine.sql(f"CREATE TABLE t AS FROM '{write(table, 'rows.csv')}'")
    assert engine.sql("FROM t").df().records.dtype == bool
    found = engine.sql(model.toSQL("t", "duckdb")).df()
    assert found.prediction.tolist() == model.transform(table).prediction.tolist()


@pytest.mark.parametrize("spelling", ["{:.2f}", "{:.1f} ", "{}"])
def test_slices_that_spell_a_code_otherwise_have_one_level_for_it(spelling):
    table = TABLE.assign(code=np.where(IS_TELLING, 2, 3))
    second = table[90:].assign(code=table.code.map(spelling.format))
    slices = [
        ClassStatistics.compute(rows, featuresCols=["a"], categoricalCols=["code"])
        for rows in (table[:90], second)
    ]
    model = LDA().fitStatistics(slices[0] + slices[1])
    assert model.featureNames == ["a", "code=3"]
    np.testing.assert_allclose(model.means[:, 1], class_means(~IS_TELLING))


@pytest.mark.parametrize("flag", ["--categorical", "--segment-by"])
def test_a_level_that_is_spelled_na_gets_a_warning(run_here, flag):
    write(TABLE.assign(region=np.array(["EU", "NA", "AS"])[np.arange(ROWS) % 3]), "rows.csv")
    line = f"fit --input rows.csv --model m --overwrite --fill-missing {flag} region"
    assert "In 'region', 'NA' counts as missing" in run_here(line).err
    assert "warning" not in run_here(f"{line} --not-missing NA").err


@pytest.mark.parametrize("other", ["ZÜRICH", unicodedata.normalize("NFD", "Zürich")])
def test_levels_and_segments_that_look_alike_get_a_warning(other):
    table = TABLE.assign(city=np.where(np.arange(ROWS) % 3, "Zürich", other))
    lda = LDA(featuresCols=["a"])
    for estimator in (lda.copy().setCategoricalCols(["city"]), Segmented(lda, ["city"])):
        with pytest.warns(DataWarning, match="'city'.* differ only in"):
            estimator.fit(table)


NESTED = [
    {"label": row.label, "user": {"a": row.a, "plan": {"b": row.b}}, "at": {"fold": number % 3}}
    for number, row in enumerate(TABLE.itertuples())
]


@pytest.mark.parametrize("name", ["rows.json", "rows.parquet"])
def test_the_fields_of_a_struct_are_columns(run, name):
    Path("rows.json").write_text(json.dumps(NESTED))
    pq.write_table(pa.Table.from_pylist(NESTED), "rows.parquet")
    line = f"fit --input {name} --model m --overwrite --json"
    assert run(f"{line} --features user.a").json["features"] == ["user.a"]
    assert run(f"{line} --exclude at").json["features"] == ["user.a", "user.plan.b"]
    assert run(f"transform --model m --input {name} --output out.jsonl --single-file").code == 0
    plain = LDA().fit(TABLE).transform(TABLE)
    scored = pd.read_json("out.jsonl", lines=True)
    assert scored.prediction.tolist() == plain.prediction.tolist()
    assert scored.user[0] == NESTED[0]["user"]
    assert ldaspark.load("m").predict(pa.Table.from_pylist(NESTED)).tolist() == list(
        plain.prediction
    )


def test_a_loaded_model_forgives_case_and_a_fold_may_be_a_field(tmp_path):
    model = LDA().fit(TABLE)
    model.save(str(tmp_path / "m"))
    found = ldaspark.load(tmp_path / "m").predict(TABLE.rename(columns=str.upper))
    assert found.tolist() == model.transform(TABLE).prediction.tolist()

    grid = {"shrinkage": [0.0, 0.5]}
    nested = DiscriminantTuner(LDA(featuresCols=["user.a"]), grid, foldCol="at.fold")
    flat = DiscriminantTuner(LDA(featuresCols=["a"]), grid, foldCol="fold")
    found = nested.fit(pa.Table.from_pylist(NESTED)).table
    pd.testing.assert_frame_equal(found, flat.fit(TABLE.assign(fold=np.arange(ROWS) % 3)).table)


def test_exclude_means_the_same_for_statistics_as_for_rows(run_here):
    write(TABLE.rename(columns={"b": "leak"}), "rows.csv")
    assert run_here("stats --input rows.csv --output day").code == 0
    for source in ("--stats day", "--input rows.csv"):
        line = f"fit {source} --model m --overwrite --json --exclude"
        assert run_here(line, "LEAK").json["features"] == ["a"]
        assert "Did you mean 'leak'" in refusal(run_here(line, "laek"))


@pytest.mark.parametrize("categories", [["site"], "auto"])
def test_a_row_of_weight_zero_is_absent(categories):
    table = TABLE.assign(site=np.where(IS_TELLING, "north", "south"), w=1.0)
    table.loc[:9, ["site", "w"]] = ["west", 0.0]
    lda = LDA(featuresCols=["a"], categoricalCols=categories, weightCol="w")
    assert lda.fit(table).featureNames == ["a", "site=south"]


@pytest.mark.parametrize(
    "copy", [TABLE.label, TABLE.label.str.upper(), Y * 10.0 + 5, Y == 1], ids=lambda c: str(c[1])
)
def test_the_label_under_other_names_is_left_out_unless_it_is_named(copy):
    table = TABLE.assign(label=copy, y=1.0 - Y)
    with pytest.warns(DataWarning, match=r"'label' \(the label under other names\)"):
        assert auto.copy().setLabelCol("y").fit(table).featureNames == ["a", "b"]
    named = LDA(featuresCols=["a"], categoricalCols=["label"], labelCol="y", shrinkage=0.1)
    with warnings.catch_warnings(action="ignore"):
        assert len(named.fit(table).featureNames) == 2


@pytest.mark.parametrize("copy", [TABLE.label, pd.Series(Y * 10.0 + 5)], ids=["text", "numbers"])
@pytest.mark.parametrize("gaps", [1, 30, ROWS // 3])
def test_the_label_under_other_names_is_left_out_whatever_its_gaps(copy, gaps):
    table = TABLE.assign(label=copy.mask(TABLE.index < gaps), y=1.0 - Y)
    with pytest.warns(DataWarning, match=r"'label' \(the label under other names\)"):
        model = auto.copy().setParams(labelCol="y", fillMissing=True).fit(table)
    assert model.featureNames == ["a", "b"]


def test_a_flag_that_only_some_rows_of_one_class_have_stays():
    table = TABLE.assign(flag=np.where((Y == 1) & (TABLE.a > 0), "set", None))
    model = auto.copy().setParams(fillMissing=True).fit(table)
    assert "flag is missing" in model.featureNames


def test_notes_of_which_many_are_numbers_get_no_advice_on_missing_words():
    notes = [f"call {row} times" if row % 3 == 0 else str(row * 7) for row in range(ROWS)]
    with pytest.warns(DataWarning) as warned:
        auto.fit(TABLE.assign(notes=notes))
    (message,) = (str(each.message) for each in warned)
    assert "'notes' (ids or free text)" in message


SITES = TABLE.assign(
    site=np.where(IS_TELLING, "north", "south"), store=np.where(np.arange(ROWS) % 4 < 2, "01", "02")
)
UNLIKE = {
    "filled_cells": (SITES.assign(b=np.nan), "b"),
    "unseen_levels": (SITES.assign(site=SITES.site.str.upper()), "site"),
    "unseen_segments": (SITES.assign(store=SITES.store.astype(int)), "store"),
}


@pytest.mark.parametrize("kind", UNLIKE)
def test_rows_unlike_the_training_rows_are_counted_by_column(run, kind):
    table, column = UNLIKE[kind]
    write(SITES, "train.parquet")
    write(table, "test.parquet")
    flags = "--categorical site --segment-by store --fill-missing"
    assert run(f"fit --input train.parquet --model m {flags}").code == 0
    for line in ("evaluate", "transform --output out --overwrite"):
        outcome = run(f"{line} --model m --input test.parquet --json")
        assert {each: outcome.json[each] for each in UNLIKE if outcome.json[each]} == {
            kind: {column: ROWS}
        }
        assert f"unlike the training rows: {column!r}" in outcome.err
        assert "warning" not in run(f"{line} --model m --input train.parquet").err


@pytest.mark.parametrize("absent", [{}, {"user": None}])
def test_a_key_that_no_record_has_is_a_column_of_nulls(run, absent):
    def write_records(name, users):
        rows = zip(TABLE.to_dict("records"), users, strict=True)
        Path(name).write_text("".join(json.dumps(row | user) + "\n" for row, user in rows))

    write_records("train.json", [{"user": {"age": age}} for age in range(ROWS)])
    write_records("nulls.json", [{"user": {"age": None}}] * ROWS)
    write_records("absent.json", [absent] * ROWS)
    features = "--features a,user.age --input train.json"
    assert run(f"fit {features} --model m --fill-missing").code == 0
    wanted = run("evaluate --model m --input nulls.json --json").json
    outcome = run("evaluate --model m --input absent.json --json")
    assert outcome.json["log_loss"] == wanted["log_loss"]
    assert "'user.age' is missing" in outcome.err

    assert run("transform --model m --input absent.json --output out").code == 0
    assert "user.age" not in pd.read_parquet("out")
    assert run(f"fit {features} --model strict").code == 0
    assert "user.age" in refusal(run("evaluate --model strict --input absent.json"))


def test_only_far_more_blanks_than_in_training_get_a_warning():
    def with_blanks(share):
        return TABLE.assign(b=TABLE.b.mask(np.arange(ROWS) < share * ROWS))

    model = auto.fit(with_blanks(0.1))
    has_warned = []
    for share in np.arange(0, 1.01, 0.05):
        with warnings.catch_warnings(record=True, action="always") as caught:
            counts = model.evaluate(with_blanks(share)).origin["unfamiliar"]["filled_cells"]
        assert counts.get("b", 0) == with_blanks(share).b.isna().sum()
        has_warned.append(bool(caught))
    assert has_warned == sorted(has_warned)
    assert not has_warned[4] and has_warned[8]  # at twice the share, and at four times


def test_a_configs_format_of_input_is_not_that_of_an_export(run_here):
    write(TABLE, "rows.csv")
    Path("job.toml").write_text('format = "csv"\n')
    assert run_here("fit --config job.toml --input rows.csv --model m").code == 0
    assert "SELECT" in run_here("export --config job.toml --model m --format sql").out


def test_a_method_in_a_config_that_cannot_be_tuned_is_refused(run_here):
    Path("job.toml").write_text('method = "kernel"\n')
    line = "tune --config job.toml --model m --input"
    assert "kernel" in refusal(run_here(line, write(TABLE, "rows.csv")))


def test_a_failed_trial_names_its_cause(run_here):
    outcome = run_here(
        "tune --model m --grid classifier-rank=1,2 --input", write(TABLE, "rows.csv")
    )
    assert "classifierRank" in outcome.out and "singular" not in outcome.out


def test_classes_that_differ_in_case_keep_their_own_probabilities_in_duckdb():
    table = TABLE.assign(label=np.array(["Yes", "yes"])[Y])
    with pytest.warns(DataWarning, match="differ only in"):
        model = LDA().fit(table)
    with pytest.warns(DataWarning, match="'p_Yes_1', 'p_yes_2'"):
        sql = model.toSQL("t", "duckdb")
    found = duckdb.connect().register("t", table).sql(f"SELECT p_Yes_1, p_yes_2 FROM ({sql})").df()
    np.testing.assert_allclose(found, np.stack(model.transform(table).probability))


def test_origin_always_says_what_was_left_out():
    assert LDA().fit(TABLE).origin["left_out"] == {}
    assert LDA().fitStatistics(ClassStatistics.compute(TABLE)).origin["left_out"] == {}


def test_a_level_that_is_spelled_like_the_pool_has_a_name_of_its_own():
    sites = np.array(["!", "(other)"], object)[IS_TELLING * 1]
    sites[:4] = list("wxyz")
    names = auto.fit(TABLE.assign(site=sites)).featureNames
    assert names == ["a", "b", "site='(other)'", "site=(other)"]


def test_a_segments_reason_is_whole_though_a_class_has_a_period():
    table = TABLE.assign(label=np.array(["Reno", "St. Louis"])[Y], store=1)
    table.loc[:60, "store"] = 2
    table.loc[(table.store == 2) & (Y == 1), "b"] = 3.0
    qda = ldaspark.QuadraticDiscriminantAnalysis(featuresCols=["a", "b"])
    with warnings.catch_warnings(action="ignore"):
        assert "'St. Louis'" in Segmented(qda, ["store"]).fit(table).segments.reason[2]


def test_a_named_column_of_words_is_refused_and_never_dropped():
    with pytest.raises(InputError, match=r"'site'.*categoricalCols"):
        LDA(featuresCols=["a", "site"]).fit(SITES)
