from operator import add

import numpy as np
import pytest

from ldaspark.cli.main import main
from ldaspark.engine.runner import Route
from ldaspark.engine.spark import classic
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.helper import is_classic


@pytest.mark.classic
@pytest.mark.every_spark
def test_large_results_are_merged_before_they_reach_the_driver(spark, monkeypatch):
    on_driver = []
    monkeypatch.setattr(classic, "_driver_room", lambda _: 1000)

    def merge(left, right):
        on_driver.append(1)  # executors append to their own copy
        return left + right

    parts = runner_for(spark).tasks(10).map(lambda tasks: (np.full(3, task) for task in tasks))
    assert parts.reduce(merge, "sum", size=900).tolist() == [45] * 3
    assert not on_driver
    assert parts.reduce(merge, "sum", size=1).tolist() == [45] * 3
    assert on_driver


@pytest.mark.every_spark
def test_partitions_without_values_reduce_to_none(spark):
    assert (
        runner_for(spark).tasks(2).map(lambda tasks: (n for n in tasks if n < 0)).reduce(add, "sum")
        is None
    )


@pytest.mark.classic
def test_jobs_are_described_and_the_users_description_returns(spark):
    context = spark.sparkContext
    context.setJobDescription("mine")
    with runner_for(spark).tasks(1).by(Route("spark", "it is joined")).described("class moments"):
        description = context.getLocalProperty("spark.job.description")
        assert description == "ldaspark: class moments, by Spark's reader, as it is joined"
    assert context.getLocalProperty("spark.job.description") == "mine"
    context.setJobDescription(None)


@pytest.mark.every_spark
def test_a_job_refuses_a_running_connect_session(spark, tmp_path, capsys):
    if is_classic(spark):
        pytest.skip("a job uses a classic session")
    assert main(["fit", "--input", str(tmp_path), "--model", str(tmp_path / "model")]) == 2
    assert "The jobs need classic Spark" in capsys.readouterr().err
