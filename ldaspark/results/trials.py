"""Candidates' results on held-out rows, as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ldaspark.core.labels import label_text
from ldaspark.core.validation.guessing import Guess
from ldaspark.core.validation.tuning import Trial
from ldaspark.errors import flag_of
from ldaspark.origin import AutomaticChoice


def trial_table(trials: Sequence[Trial]) -> pd.DataFrame:
    params = pd.DataFrame([dict(trial.params) for trial in trials])
    results = pd.DataFrame(
        {
            "errorRate": trial.error_rate,
            "errorRateStdError": trial.error_rate_se,
            "logLoss": trial.log_loss,
            "failure": trial.failure,
            "balancedError": trial.balanced_error,
            "meanCost": trial.mean_cost,
            "auc": trial.auc,
        }
        for trial in trials
    )
    unused = [name for name in ("meanCost", "auc") if results[name].isna().all()]
    return pd.concat([params, results.drop(columns=unused)], axis=1)


def candidate_name(trial: Trial) -> str:
    """One of the automatic choice's, as the flags that fit it."""
    params = dict(trial.params)
    return flags_of(params.pop("method"), params).removeprefix("--method ")


def flags_of(method: str, params: Mapping[str, Any]) -> str:
    given = {flag_of(name): value for name, value in params.items() if value != "standard"}
    flags = [flag if value is True else f"{flag} {value}" for flag, value in given.items()]
    return " ".join([f"--method {method}", *flags])


def describe_choice(choice: AutomaticChoice) -> list[str]:
    """From the record of an automatic choice: its reason, and its estimate."""
    estimate = (
        f"Expect an error of about {choice['estimated_error']:.1%} (standard error "
        f"{choice['estimated_error_se']:.1%}) on new rows, and a log loss of "
        f"{choice['estimated_log_loss']:.3f}."
    )
    if choice["estimated_mean_cost"] is not None:
        estimate += f" The mean cost is about {choice['estimated_mean_cost']:.3g}."
    lines = [choice["reason"], estimate]
    if "guessing" in choice:
        lines.append(describe_guess(Guess(**choice["guessing"])))
    if "strongest_column" in choice:
        lines.append(
            f"The strongest column is {choice['strongest_column']!r}, which alone has an error of "
            f"{choice['strongest_column_error']:.1%}."
        )
    return lines


def describe_guess(guess: Guess) -> str:
    text = f"Guessing has an error of {guess.errorRate:.1%} and a log loss of {guess.logLoss:.3f}."
    if guess.meanCost is None:
        return text
    return f"{text} Always predicting {label_text(guess.cheapest)} costs {guess.meanCost:.3g}."
