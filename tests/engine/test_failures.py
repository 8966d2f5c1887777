"""A fault that is found on an executor reaches the caller, whatever its kind."""

import importlib
import pkgutil
from operator import add

import pytest

import ldaspark
from ldaspark.cli.console import root_cause
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.failures import explaining_failures
from ldaspark.errors import InputError
from ldaspark.files.hadoop_reading import java_error
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.cells import MisfitError
from ldaspark.tables.formats.columnar import naming_corrupt


def kinds_of_error():
    """But for the private ones, which never leave their modules."""
    kinds = set()
    for found in pkgutil.walk_packages(ldaspark.__path__, "ldaspark."):
        if found.name == "ldaspark.__main__":
            continue
        for value in vars(importlib.import_module(found.name)).values():
            is_error = isinstance(value, type) and issubclass(value, Exception)
            if is_error and value.__module__ == found.name and not issubclass(value, Warning):
                kinds.add(value)
    public = [kind for kind in kinds if not kind.__name__.startswith("_")]
    return sorted(public, key=lambda kind: kind.__name__)


def raising(spark, kind):
    def step(tasks):
        error = kind.__new__(kind)  # the kinds take different arguments
        InputError.__init__(error, "It is 'wrong'.", "Mend it.")
        raise error

    return runner_for(spark).tasks(1).map(step)


def test_every_error_of_ours_is_an_input_error():
    assert [kind for kind in kinds_of_error() if not issubclass(kind, InputError)] == []


@pytest.mark.every_spark
def test_every_kind_that_fails_a_query_arrives_without_the_java_stack(spark):
    for kind in kinds_of_error():
        with pytest.raises(InputError) as caught, explaining_failures():
            raising(spark, kind).to_frame("x int").collect()
        assert str(caught.value) == "It is 'wrong'. Mend it.", kind
        assert isinstance(caught.value, MisfitError) == issubclass(kind, MisfitError), kind


@pytest.mark.every_spark
def test_a_refusal_in_an_aggregation_keeps_its_kind_and_remedy(spark):
    """Callers go by the kind, as when they keep only the diagonal of too many features."""
    for kind in kinds_of_error():
        with pytest.raises(InputError) as caught:
            raising(spark, kind).reduce(add, "faults")
        error = caught.value
        assert type(error) is kind
        assert (error.cause, error.remedy) == ("It is 'wrong'.", "Mend it.")


@pytest.mark.parametrize(
    "cause",
    [
        "org.apache.hadoop.security.AccessControlException: Permission denied: user=ann",
        "org.apache.hadoop.ipc.StandbyException: Operation category READ is not supported",
        "java.io.IOException: Server returned HTTP response code: 503",
    ],
)
def test_a_stores_failure_is_not_called_a_corrupt_file(cause):
    by_spark = (
        f"[FAILED_READ_FILE.NO_HINT] Encountered error while reading file f. \nCaused by: {cause}"
    )
    with pytest.raises(RuntimeError) as caught, explaining_failures():
        raise RuntimeError(by_spark)
    assert root_cause(caught.value) == cause
    with pytest.raises(OSError, match=cause), naming_corrupt(FilePart("f", 1, open), "Parquet"):
        raise java_error(cause)


def test_a_tasks_number_is_no_status():
    with pytest.raises(InputError, match="bad cell"), explaining_failures():
        raise RuntimeError("Lost task (TID 503): ldaspark.errors.InputError: bad cell")


def test_an_error_whose_jvm_has_died_still_has_a_cause():
    class JavaError(Exception):
        def __str__(self):
            raise ConnectionRefusedError

    with pytest.raises(JavaError) as caught, explaining_failures():
        raise JavaError
    assert "JVM has died" in root_cause(caught.value)
