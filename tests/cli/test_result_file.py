"""What a scheduler learns of a job, and a driver's second attempt."""

import json
from pathlib import Path

import pandas as pd
import pytest

from ldaspark import InputError
from ldaspark.cli.commands import fit
from ldaspark.cli.session import LazySession
from tests.cli.conftest import refusal

ROWS = pd.DataFrame({"x": [1, 2, 3, 12, 11, 12, 13, 15], "label": list("aaaabbbb")})
FIT = "fit --input rows.csv --model m"


@pytest.fixture(autouse=True)
def rows(run_here):
    ROWS.to_csv("rows.csv", index=False)


def result():
    return json.loads(Path("result.json").read_text())


def test_it_has_the_json_the_summary_the_warnings_and_the_exit_code(run_here):
    ROWS.assign(label=list("aaaaAAAA")).to_csv("rows.csv", index=False)
    outcome = run_here(f"{FIT} --json --result-file result.json")
    (warning,) = result()["warnings"]
    assert f"warning: {warning}" in outcome.err
    assert result().items() >= {**outcome.json, "exit_code": 0}.items()
    assert result()["summary"].startswith("Fitted") and "error" not in result()


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("evaluate --model m --input rows.csv --max-error 1%", 3),
        ("evaluate --model m --input absent.csv", 2),
        ("evaluate --model m --input rows.csv --no-such-flag", 2),
        ("evaluate --config absent.toml", 2),
        ("evaluate --conf oops", 2),
        ("ready --path absent", 3),
    ],
)
def test_it_has_the_true_exit_code(run_here, line, code):
    run_here(f"{FIT} --result-file result.json")
    assert run_here(f"{line} --result-file result.json").code == result()["exit_code"] == code
    assert ("error" in result()) == (code == 2)


def test_an_earlier_one_is_gone_before_the_work_starts(run_here, monkeypatch):
    def failing(job):
        raise OSError(f"there: {Path('result.json').exists()}")

    run_here(f"{FIT} --result-file result.json")
    monkeypatch.setattr(fit, "run", failing)
    assert run_here(f"{FIT} --result-file result.json").code == 1
    assert (result()["exit_code"], result()["error"]) == (1, "OSError: there: False")


def test_it_replaces_nothing_else(run_here):
    ROWS.to_csv("other.csv", index=False)
    assert "no job's result file" in refusal(run_here(f"{FIT} --result-file other.csv"))
    assert pd.read_csv("other.csv").equals(ROWS)
    run_here(FIT)
    before = sorted(Path("m").rglob("*"))
    assert "apart" in refusal(run_here(f"{FIT} --overwrite --result-file m/result.json"))
    assert sorted(Path("m").rglob("*")) == before


def test_the_config_is_read_before_it_is_located(run_here, monkeypatch):
    """Which may start the JVM, and that must have the config's settings."""
    settings = []

    def locate(session, path):
        settings.append(dict(session.args.conf))
        raise InputError("It is enough.")

    Path("job.toml").write_text('[spark]\n"driver.memory" = "3g"')
    monkeypatch.setattr(LazySession, "locate", locate)
    run_here(f"{FIT} --config job.toml --result-file result.json")
    assert settings == [{"spark.driver.memory": "3g"}]


def test_a_second_attempt_replaces_only_what_the_first_has_written(run_here, monkeypatch, tmp_path):
    monkeypatch.setenv("SPARK_YARN_STAGING_DIR", str(tmp_path / "first application"))
    assert [run_here(FIT).code for _ in range(2)] == [0, 0]
    monkeypatch.setenv("SPARK_YARN_STAGING_DIR", str(tmp_path / "second application"))
    assert [run_here(FIT).code for _ in range(2)] == [2, 2]


def test_a_partition_is_chosen_by_its_folder(run_here):
    days = pd.concat([ROWS.assign(day="monday"), ROWS[1:].assign(day="tuesday")])
    days.to_parquet("days", partition_cols=["day"], index=False)
    assert run_here("fit --input days --partition day=tuesday --model m --json").json["rows"] == 7
    assert "day=friday" in refusal(run_here("fit --input days --partition day=friday --model n"))
    assert "no partition" in refusal(run_here("fit --input days --partition x=1 --model n"))
    twice = "fit --input days --partition day=monday --partition=day=tuesday --model n"
    assert "once" in refusal(run_here(twice))
