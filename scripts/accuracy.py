"""Prints the manual's table of errors on raw tables, beside logistic regression and boosting.

.venv/bin/python -m scripts.accuracy
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from ldaspark import AutoDiscriminantAnalysis, FlexibleDiscriminantAnalysis
from tests import helpers

SEEDS = range(3)
Result = tuple[float, float]  # the test error and log loss


def read(name: str, part: str) -> pd.DataFrame:
    path = helpers.REAL_DATA / "tables" / f"{name}_{part}.csv.gz"
    return pd.read_csv(path, keep_default_na=False, na_values="")


def by_ldaspark(estimator: Any, train: pd.DataFrame, test: pd.DataFrame) -> Result:
    evaluations = [estimator.setSeed(seed).fit(train).evaluate(test) for seed in SEEDS]
    error, loss = np.mean([(each.errorRate, each.logLoss) for each in evaluations], axis=0)
    return error, loss


def by_scikit_learn(estimator: Any, train: pd.DataFrame, test: pd.DataFrame) -> Result:
    both = pd.concat([train, test]).drop(columns="label")
    both = both.astype(dict.fromkeys(both.select_dtypes(exclude="number"), "category"))
    estimator.fit(both[: len(train)], train["label"])
    rows = both[len(train) :]
    loss = log_loss(test["label"], estimator.predict_proba(rows), labels=estimator.classes_)
    return 1 - estimator.score(rows, test["label"]), loss


def logistic_regression() -> Any:
    numbers = make_pipeline(SimpleImputer(strategy="median", add_indicator=True), StandardScaler())
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        (OneHotEncoder(handle_unknown="ignore"), make_column_selector(dtype_include="category")),
    )
    return make_pipeline(columns, LogisticRegression(max_iter=1000))


def print_row(name: str, rows: str, results: Any) -> None:
    cells = [f"{100 * error:.1f} / {loss:.3f}" for error, loss in results]
    print(f"| {name} | {rows} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    flexible = FlexibleDiscriminantAnalysis(categoricalCols="auto", fillMissing=True)
    rivals = {
        "logistic regression": partial(by_scikit_learn, logistic_regression()),
        "boosting": partial(by_scikit_learn, HistGradientBoostingClassifier(random_state=0)),
        "flexible": partial(by_ldaspark, flexible),
        "auto": partial(by_ldaspark, AutoDiscriminantAnalysis()),
    }
    print(f"| table | training rows | {' | '.join(rivals)} |\n" + "|---" * (len(rivals) + 2) + "|")
    results = []
    for name in helpers.USERS_TABLES:
        train = read(name, "train")
        test = read(name, "test")
        results.append([rival(train, test) for rival in rivals.values()])
        print_row(name, f"{len(train):,}", results[-1])
    print_row("**mean**", "", np.mean(results, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not helpers.REAL_DATA.is_dir():
        sys.exit("This needs the real data sets: set LDASPARK_DATA.")
    main()
