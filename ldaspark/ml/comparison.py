"""Two fitted models on the same labelled rows."""

from dataclasses import replace
from typing import Any

from ldaspark.core.rules.rule import CLASSIFYING
from ldaspark.core.validation.paired import PairedLosses
from ldaspark.engine.comparison import Rival, paired_losses
from ldaspark.engine.table import Table
from ldaspark.ml.inputs import evaluation_roles
from ldaspark.ml.scoring_model import ScoringModel


def compare_models(
    first: ScoringModel[Any], second: ScoringModel[Any], table: Table
) -> PairedLosses:
    """`second` is the model in force."""
    # A column of text may be a category to one and a number to the other. Read as text, it is both.
    for model in (first, second):
        _, roles = evaluation_roles(model, table, model._state)
        table = table.flat().typed(dict.fromkeys(roles.layout.keyed, "level"))
    rivals = []
    for model in (first, second):
        state = model._state
        table, roles = evaluation_roles(model, table, state)
        rule = state.fit.rule.trimmed(CLASSIFYING)
        rivals.append(Rival(rule, replace(roles, segments=()), is_in_force=model is second))
    return paired_losses(table, *rivals)
