import ast
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ldaspark
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.ml.methods import ESTIMATORS
from tests.cli.conftest import refusal
from tests.ml.test_decisions import RAW, loans
from tests.ml.test_drift import MODEL, TODAY, broken

TRAINING = loans(2000)
HELD_OUT = loans(1000, 1)


@pytest.fixture(autouse=True)
def models(tmp_path):
    HELD_OUT.to_csv(tmp_path / "rows.csv", index=False)
    LDA(**RAW).fit(TRAINING).save(tmp_path / "good")
    shuffled = TRAINING.assign(label=TRAINING.label.sample(frac=1, random_state=0).to_numpy())
    LDA(**RAW).fit(shuffled).save(tmp_path / "shuffled")


@pytest.mark.parametrize(
    "gate",
    [
        "--min-auc 0.8",
        "--max-log-loss 0.5",
        "--max-cost 0.6 --costs bad=5,good=1",
        "--no-worse-than good",
    ],
)
def test_each_gate_stops_a_model_of_shuffled_labels(run_here, tmp_path, gate):
    line = f"evaluate --input rows.csv {gate} --promote-to live --json"
    stopped = run_here(line, "--model", "shuffled")
    assert (stopped.code, stopped.json["passed"]) == (3, False)
    assert [each["flag"] for each in stopped.json["gates"]] == [gate.split()[0][2:]]
    assert not (tmp_path / "live").exists()
    passed = run_here(line, "--model", "good")
    assert passed.code == 0 and "Guessing" not in passed.err and (tmp_path / "live").exists()


@pytest.mark.parametrize(
    "gate",
    ["--max-error 40%", "--min-auc 0.5", "--max-log-loss 0.7", "--max-cost 1 --costs bad=5,good=1"],
)
def test_a_gate_that_guessing_would_pass_gets_a_warning(run_here, gate):
    outcome = run_here(f"evaluate --input rows.csv --model good {gate}")
    assert outcome.code == 0 and f"Guessing would pass {gate.split()[0]}" in outcome.err
    assert f"Guessing has an error of {(HELD_OUT.label == 'bad').mean():.1%}" in outcome.out


def test_what_is_promoted_is_what_was_judged(run_here, tmp_path):
    LDA(**RAW, priors=[0.9999, 0.0001], handleInvalid="keep").fit(TRAINING).save(
        tmp_path / "skewed"
    )
    flags = "--priors equal --costs bad=2,good=1 --positive-label bad --max-error 40%"
    judged = run_here(f"evaluate --input rows.csv --model skewed {flags} --promote-to live --json")
    again = run_here("evaluate --input rows.csv --model live --json").json
    for key in ("error_rate", "log_loss", "mean_cost", "average_precision"):
        assert again[key] == judged.json[key]
    assert ldaspark.DiscriminantModel.load(tmp_path / "live").getHandleInvalid() == "keep"


@pytest.mark.parametrize("costs", [None, [[0, 5], [1, 0]]])
def test_the_comparison_is_a_paired_t_test_on_rows_that_both_can_score(run, tmp_path, costs):
    rows = HELD_OUT.assign(
        noise=HELD_OUT.noise.where(HELD_OUT.index % 20 > 0), copies=1 + HELD_OUT.index % 3
    )
    rows.to_parquet(tmp_path / "rows.parquet")
    candidate = LDA(featuresCols=["income"], costs=costs).fit(TRAINING)
    in_force = ldaspark.SegmentedDiscriminantAnalysis(LDA(), ["job"]).fit(TRAINING)
    candidate.save(tmp_path / "candidate")
    in_force.save(tmp_path / "force")

    complete = rows.dropna()
    repeated = complete.loc[complete.index.repeat(complete.copies)]
    truth = (repeated.label == "good").to_numpy(int)

    def losses(model):
        scored = model.transform(repeated)
        if costs:
            return np.array(costs)[truth, (scored.prediction == "good").to_numpy(int)]
        return -np.log(np.stack(scored.probability)[np.arange(len(truth)), truth])

    own, other = losses(candidate), losses(in_force)
    test = stats.ttest_rel(own, other, alternative="greater")
    flags = "--model candidate --no-worse-than force --weight copies --json"
    (gate,) = run(f"evaluate --input rows.parquet {flags}").json["gates"]
    assert gate["value"] == pytest.approx(own.mean())
    assert gate["limit"] == pytest.approx(own.mean() - test.confidence_interval(0.99).low)
    assert gate["passed"] == (test.pvalue > 0.01)
    (lenient,) = run(f"evaluate --input rows.parquet {flags} --tolerance 10%").json["gates"]
    assert lenient["limit"] == pytest.approx(gate["limit"] + 0.1 * other.mean())


@pytest.mark.parametrize("known", [0, 30])
def test_a_model_in_force_that_scores_few_rows_lets_nothing_pass(run_here, tmp_path, known):
    LDA(categoricalCols="auto").fit(TRAINING).save(tmp_path / "strict")
    jobs = HELD_OUT.job.where(HELD_OUT.index < known, HELD_OUT.job.str.upper())
    HELD_OUT.assign(job=jobs).to_csv(tmp_path / "rows.csv", index=False)
    outcome = run_here("evaluate --input rows.csv --model shuffled --no-worse-than strict")
    assert outcome.code == 3 and f"can score only {known} of the 1,000 rows" in outcome.out


def test_each_model_reads_a_column_of_text_in_its_own_way(run_here, tmp_path):
    codes = {"fixed": "01", "none": "02", "part": "10"}
    for name, rows in (("train", TRAINING), ("rows", HELD_OUT)):
        rows.assign(job=rows.job.map(codes)).to_csv(tmp_path / f"{name}.csv", index=False)
    run_here("fit --input train.csv --features income --categorical job --model levels")
    run_here("fit --input train.csv --features income,job --model numbers")
    alone = {
        name: run_here(f"evaluate --input rows.csv --model {name} --json").json["log_loss"]
        for name in ("levels", "numbers")
    }
    for own, other in (("levels", "numbers"), ("numbers", "levels")):
        text = run_here(f"evaluate --input rows.csv --model {own} --no-worse-than {other}").out
        assert f"1,000 rows the log loss is {alone[own]:.4f}, against {alone[other]:.4f}" in text


def test_classes_that_one_model_lacks_let_no_worse_one_pass(run_here, tmp_path):
    LDA(**RAW).fit(TRAINING.assign(label=TRAINING.label == "bad")).save(tmp_path / "truths")
    assert run_here("evaluate --input rows.csv --model shuffled --no-worse-than truths").code == 3

    def with_third(rows):
        return rows.assign(label=rows.label.where(rows.noise < 1, "odd"))

    LDA(**RAW).fit(with_third(TRAINING)).save(tmp_path / "three")
    with_third(HELD_OUT).to_csv(tmp_path / "rows.csv", index=False)
    assert (
        run_here(
            "evaluate --input rows.csv --model good --costs bad=1,good=1 --no-worse-than three"
        ).code
        == 3
    )


def test_the_model_in_force_is_replaced_only_by_one_as_good(run_here, tmp_path):
    line = "evaluate --input rows.csv --no-worse-than live --promote-to live --overwrite --model"
    first = run_here(line, "good")
    assert first.code == 0 and "No model is in force" in first.err
    assert [run_here(line, name).code for name in ("shuffled", "good")] == [3, 0]
    assert ldaspark.DiscriminantModel.load(tmp_path / "live").evaluate(HELD_OUT).auc > 0.8


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--no-worse-than typo --promote-to live", "typo"),
        ("--max-cost 1", "needs costs"),
        ("--promote-to live", "needs a gate"),
        ("--max-log-loss nan", "not a number"),
        ("--no-worse-than good --leave-one-out", "held-out rows"),
    ],
)
def test_a_gate_that_cannot_be_applied_is_refused(run_here, flags, words):
    assert words in refusal(run_here(f"evaluate --input rows.csv --model good {flags}"))


def test_the_drift_job_needs_no_label(run, tmp_path):
    MODEL.save(tmp_path / "model")
    TODAY.to_csv(tmp_path / "clean.csv", index=False)
    broken(TODAY).to_csv(tmp_path / "broken.csv", index=False)
    line = "drift --model model --max-drift 0.25 --input"
    assert run(line, "clean.csv").code == 0
    assert run(line, "broken.csv", "--ignore", "AGE,amount,shop,(scores)").code == 0
    alarm = run(line, "broken.csv", "--json")
    assert (alarm.code, alarm.json["passed"]) == (3, False)
    found = pd.DataFrame(alarm.json["columns"])[["column", "drift", "missing", "unseen", "change"]]
    expected = MODEL.drift(broken(TODAY)).columns[found.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize(
    "fit",
    [
        *({"method": name} for name in ESTIMATORS),
        *({"shrinkage": each} for each in (0.1, "auto", "ledoit-wolf")),
        {"robust": True},
        {"refine": True},
        {"selection": "forward"},
        {"scaling": "normal-scores"},
        {"segment-by": ["site"]},
    ],
    ids=str,
)
def test_the_dag_knows_which_fits_need_the_rows(run_here, fit):
    """It cannot ask, since Airflow's Python need not have the library."""
    dag = ast.parse((Path(__file__).parents[2] / "jobs/daily_dag.py").read_text())
    function = next(each for each in dag.body if getattr(each, "name", "") == "fits_on_rows")
    scope = {"CONFIG": {"fit": fit}}
    exec(ast.unparse(function), scope)

    random = np.random.default_rng(0)
    labels = np.arange(60) % 2
    columns = {"x": random.normal(3 * labels), "z": random.normal(size=60), "label": labels}
    pd.DataFrame(columns).to_csv("rows.csv", index=False)
    Path("fit.toml").write_text("".join(f"{key} = {json.dumps(fit[key])}\n" for key in fit))
    run_here("stats --input rows.csv --output statistics")
    outcome = run_here("fit --stats statistics --model model --config fit.toml")
    assert scope["fits_on_rows"]() == bool(outcome.code), outcome
