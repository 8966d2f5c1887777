"""An evaluation's counts in words. Those that follow weights are not called rows."""

from typing import TYPE_CHECKING

import pandas as pd

from ldaspark.errors import counted
from ldaspark.results.markup import format_number

if TYPE_CHECKING:
    from ldaspark.results.evaluation import Evaluation


def is_weighted(evaluation: "Evaluation") -> bool:
    """A sum of evaluations has the origin of its first alone."""
    return "weights" in evaluation.origin or evaluation.weight != evaluation.rows


def rows_in_words(evaluation: "Evaluation", weight: float) -> str:
    """For some of its rows."""
    if is_weighted(evaluation):
        return f"rows of weight {format_number(weight)}"
    return counted(weight, "row")


def errors_in_words(evaluation: "Evaluation") -> str:
    rows = counted(evaluation.rows, "row")
    if is_weighted(evaluation):
        errors = format_number(evaluation.errors)
        return f"Errors of weight {errors} in {rows} of weight {format_number(evaluation.weight)}"
    return f"{counted(evaluation.errors, 'error')} of {rows}"


def with_weights_named(table: pd.DataFrame, evaluation: "Evaluation") -> pd.DataFrame:
    """For showing `byClass`, whose `rows` follow the weights, or `bySegment`, whose `errors` do."""
    if not is_weighted(evaluation):
        return table
    names = {"errors": "errors' weight"} if "errors" in table else {"rows": "weight"}
    return table.rename(columns=names)
