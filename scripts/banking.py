"""Prints the manual's figures for BANKING77, whose requests it embeds once.

scripts/environment embeddings && .venv/bin/python -m scripts.banking
"""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as TheirLDA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV

from ldaspark import AutoDiscriminantAnalysis, LinearDiscriminantAnalysis

ROOT = Path(__file__).parents[1]
TEXTS = Path(os.environ.get("LDASPARK_DATA", "../shared/data")).absolute() / "text"
FOLDER = ROOT / "build" / "banking77"
COLUMNS: dict[str, Any] = {"featuresCol": "embedding", "labelCol": "category"}
STRANGERS = 10  # classes that are held out of training


def embedded(part: str) -> str:
    """The path of the requests with their embeddings, by the manual's own program."""
    file = FOLDER / f"{part}.parquet"
    if not file.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        python = ROOT / ".venv-embeddings" / "bin" / "python"
        partial = file.with_suffix(".partial")
        program = ROOT / "examples" / "embed.py"
        subprocess.run([python, program, TEXTS / f"banking77_{part}.csv", partial], check=True)
        partial.rename(file)
    return str(file)


def by_logistic_regression(train: pd.DataFrame, test: pd.DataFrame) -> tuple[float, float]:
    """The test error and log loss, with the penalty that three folds choose by log loss."""
    grid = {"C": [10, 30, 100]}
    search = GridSearchCV(LogisticRegression(max_iter=300), grid, scoring="neg_log_loss", cv=3)
    model = search.fit(np.stack(train.embedding), train.category).best_estimator_
    rows = np.stack(test.embedding)
    loss = log_loss(test.category, model.predict_proba(rows), labels=model.classes_)
    return 1 - model.score(rows, test.category), loss


def least_distances(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, np.ndarray]:
    """Mahalanobis distances to the nearest class, by scikit-learn and SciPy."""
    lda = TheirLDA(store_covariance=True).fit(np.stack(train.embedding), train.category)
    rows = np.stack(test.embedding)
    values, vectors = np.linalg.eigh(lda.covariance_)
    whitener = vectors[:, 3:] / np.sqrt(values[3:])  # the embeddings do not span the last few
    spaces = {"discriminant space": lda.transform, "all dimensions": lambda each: each @ whitener}
    return {name: cdist(to(rows), to(lda.means_)).min(axis=1) for name, to in spaces.items()}


def print_novelty(train: pd.DataFrame, test: pd.DataFrame, seed: int) -> None:
    kinds = np.random.default_rng(seed).choice(np.unique(train.category), STRANGERS, replace=False)
    known = train[~train.category.isin(kinds)]
    is_stranger = test.category.isin(kinds).to_numpy()
    model = AutoDiscriminantAnalysis(**COLUMNS, noveltyCol="novelty").fit(known)
    novelty = model.transform(test).novelty.to_numpy()
    is_novel = novelty >= 0.95
    print(
        f"novelty of 0.95 or more: {is_novel[~is_stranger].mean():.1%} of known requests, "
        f"{is_novel[is_stranger].mean():.1%} of others"
    )
    for name, values in {"novelty": novelty, **least_distances(known, test)}.items():
        print(f"  AUC of {name}: {roc_auc_score(is_stranger, values):.3f}")


def main() -> None:
    train = pd.read_parquet(embedded("train"))
    test = pd.read_parquet(embedded("test"))
    error, loss = by_logistic_regression(train, test)
    print(f"logistic regression: error {error:.2%}, log loss {loss:.3f}")
    for estimator in (LinearDiscriminantAnalysis(**COLUMNS), AutoDiscriminantAnalysis(**COLUMNS)):
        print(type(estimator).__name__, estimator.fit(train).evaluate(test))
    for seed in range(3):
        print_novelty(train, test, seed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not TEXTS.is_dir():
        sys.exit("This needs the real data sets: set LDASPARK_DATA.")
    main()
