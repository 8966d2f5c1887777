"""Data and stand-ins that many tests share."""

import json
import os
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import datasets, metrics

from ldaspark.core.data import Block
from ldaspark.core.validation.evaluation import evaluate
from ldaspark.core.variables import plain_variables
from ldaspark.results.evaluation import Evaluation

ROOT = Path(__file__).parent.parent
REAL_DATA = Path(os.environ.get("LDASPARK_DATA", ROOT.parent / "shared" / "data"))
# Short jobs start faster with one compiler, a simple collector and no check of the bytecode.
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-PrintWarnings -Xverify:none"
MASS_SETS = [
    "vowel", "waveform", "satellite", "letter", "iris", "wine", "seeds", "winequality_red",
    "penguins", "ex3",
]  # fmt: skip


class Memory:
    """Arrays as the `Data` that the mathematics reads, cut into partitions; no Spark."""

    def __init__(self, X, y, weights=None, partitions=3, folds=None, relative=None, groups=None):
        self.groups = None if groups is None else np.asarray(groups, np.uint64)
        self.relative = relative
        self.X, self.y = np.asarray(X, dtype=float), np.asarray(y)
        self.weights, self.partitions, self.folds = weights, partitions, folds
        self.names = [f"x{j}" for j in range(self.X.shape[1])]
        self.passes = 0

    @property
    def variables(self):
        return plain_variables(self.names)

    def block(self):
        classes, codes = np.unique(self.y, return_inverse=True)
        weights = None if self.weights is None else np.asarray(self.weights, dtype=float)
        return Block(
            self.X, codes, classes.tolist(), weights, self.folds, self.relative, self.groups
        )

    def aggregate(self, summarise, merge, purpose, cells):
        self.passes += 1
        whole, parts = self.block(), np.array_split(np.arange(len(self.y)), self.partitions)
        found = [summarise(whole.take(rows).split(len(self.names))) for rows in parts if len(rows)]
        return reduce(merge, [value for value in found if value is not None])

    def stream(self, purpose):
        return self.block().split(2**16)

    def cached(self):
        return nullcontext()

    def sparse(self):
        """Where most values are zero, as the engine does for sparse input."""
        if 2 * np.count_nonzero(self.X) > self.X.size:
            return self
        that = copy(self)
        that.block = lambda: replace(self.block(), features=sparse.csr_array(self.X))
        return that

    def choose(self, features):
        options = (self.weights, self.partitions, self.folds, self.relative)
        return Memory(self.X[:, list(features)], self.y, *options)


def fit(method, X, y, **options):
    return method.fit(Memory(X, y, **options)).rule


def evaluation(rule, data, positive_label=None):
    return Evaluation(evaluate(rule, data, positive_label), origin={})


def probabilities(rule, X):
    return rule.classify(np.asarray(X, dtype=float))[1]


def predictions(rule, X):
    return np.array(rule.classes)[rule.decide(probabilities(rule, X))]


def errors(rule, X, y):
    return int((predictions(rule, X) != y).sum())


def log_loss(rule, X, y):
    return metrics.log_loss(y, np.maximum(probabilities(rule, X), 1e-15), labels=rule.classes)


def indicators(rows, seed=0):
    """Four indicators, and a label that they make likelier. Also gives P(label = 1)."""
    random = np.random.default_rng(seed)
    X = (random.random((rows, 4)) < [0.5, 0.3, 0.6, 0.2]).astype(float)
    chance = 1 / (1 + np.exp(1.2 - X @ [2.4, 0.9, -0.7, 0.5]))
    return X, (random.random(rows) < chance).astype(int), chance


def aggregated(X, y):
    """The different rows, their labels, and how often each occurs."""
    rows, counts = np.unique(np.column_stack([X, y]), axis=0, return_counts=True)
    return rows[:, :-1], rows[:, -1].astype(int), counts


def rare(rows, share=0.01, gap=3.0, features=4, seed=0):
    """Two Gaussian classes `gap` deviations apart, of which the second is rare."""
    y = (np.arange(rows) % round(1 / share) == 0).astype(int)
    X = np.random.default_rng(seed).normal(size=(rows, features))
    return X + gap / features**0.5 * y[:, None], y


def iris():
    X, codes = datasets.load_iris(return_X_y=True)
    return X, np.array(["setosa", "versicolor", "virginica"])[codes]


def blobs(rows=300, features=4, classes=3, seed=0, gap=2.0):
    random = np.random.default_rng(seed)
    y = np.arange(rows) % classes
    mixing = np.eye(features) + 0.4 * random.normal(size=(features, features)) / features**0.5
    means = gap * random.normal(size=(classes, features))
    return random.normal(size=(rows, features)) @ mixing + means[y], y


def real_path(*parts):
    if not REAL_DATA.is_dir():
        pytest.skip("the real data sets are absent; set LDASPARK_DATA to their folder")
    return REAL_DATA.joinpath(*parts)


@cache
def real_set(name):
    """R's results, then X and y for training and for testing (the same, if there is one file)."""
    reference = json.loads(real_path("reference", f"{name}.json").read_text())

    def read(file):
        table = pd.read_csv(real_path("clean", file), float_precision="round_trip")
        table = table.dropna(subset=reference["features"])
        return table[reference["features"]].to_numpy(float), np.array(table["label"].tolist())

    train = reference["train_file"]
    return reference, read(train), read(reference["test_file"] or train)


def awkward_set(name):
    """X and y for training and for testing."""
    tables = (pd.read_csv(real_path("awkward", f"{name}_{part}.csv")) for part in ("train", "test"))
    return [
        (t.drop(columns="label").to_numpy(float), np.array(t["label"].tolist())) for t in tables
    ]


USERS_TABLES = [
    "adult", "alzheimer", "attrition", "cells", "churn", "credit", "flights", "glass", "horses",
    "hpc", "musk", "pima", "shuttle", "vehicle", "vowels",
]  # fmt: skip


def users_table(name, with_text=True):
    """X and y for training and for testing: text one-hot encoded, and medians in missing cells."""
    parts = [
        pd.read_csv(next(real_path("tables").glob(f"{name}_{part}.csv*")))
        for part in ("train", "test")
    ]
    table = pd.concat(parts)
    y = np.array(table.pop("label").tolist())
    table = pd.get_dummies(table, drop_first=True) if with_text else table.select_dtypes("number")
    X = table.fillna(table.median()).to_numpy(float)
    cut = len(parts[0])
    return (X[:cut], y[:cut]), (X[cut:], y[cut:])


def in_reference_order(reference, classes, values):
    """Reorder per-class columns as R has them: it sorts text by locale."""
    ours = [str(label) for label in classes]
    return np.asarray(values)[..., [ours.index(label) for label in reference["classes"]]]


def assert_equal_up_to_sign(actual, expected, tolerance=1e-8):
    actual, expected = np.asarray(actual), np.asarray(expected)
    flips = np.sign((actual * expected).sum(axis=0))
    np.testing.assert_allclose(actual * flips, expected, atol=tolerance, rtol=0)
