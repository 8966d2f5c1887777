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
    rivals = []
    for model in (first, second):
        state = model._state
        table, roles = evaluation_roles(model, table, state)
        rivals.append(Rival(state.fit.rule.trimmed(CLASSIFYING), replace(roles, segments=())))
    return paired_losses(table, *rivals)
