"""Models and rows that every export must score as ldaspark does."""

import numpy as np
import pandas as pd

from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.helpers import blobs

HOSTILE = np.array(["it's \\' --", '"; DROP `t`', "${env:HOME} __THIS__ 山"])
NAMES = ["a.b c", 'x"`y', "flag"]


def case(name):
    """A model, and rows to score: some are far away, and the last four are invalid."""
    X, y = blobs(120, 3, gap=0.8)
    random = np.random.default_rng(1)
    X[:, 0] += 1e9 * (name == "far")
    table = pd.DataFrame(X, columns=NAMES).assign(
        id=range(120),
        flag=X[:, 2] > 0,
        site=random.choice(HOSTILE, 120),
        size=random.choice([0.5, 2.0], 120),
        label={"text": HOSTILE[y], "two": y == 1}.get(name, y),
    )
    params = {
        "costs": {"costs": [[0, 1, 9], [4, 0, 1], [1, 1, 0]]},
        "thresholds": {"thresholds": [0.7, 0.2, 0.1], "classifierRank": 1},
        "far": {"priors": [1, 0, 3]},
    }.get(name, {})
    lda = LDA(featuresCols=NAMES, categoricalCols=["site", "size"], handleInvalid="keep", **params)
    model, rows = lda.fit(table), table.drop(columns="label").copy()
    rows.loc[:3, NAMES[1]] = [1e6, -1e6, 1e12, 40]
    rows.loc[116:117, NAMES[0]] = [np.nan, np.inf]
    rows.loc[118:, "site"] = ["unseen", None]
    return model, rows


CASES = ["text", "two", "costs", "thresholds", "far"]


def assert_scores(model, rows, found):
    """`found` has the flat columns of the CSV output."""
    expected, found = model.transform(rows)[:-4], found.sort_values("id")
    names = [f"ld{n + 1}" for n in range(model.scalings.shape[1])]
    names += [
        f"p_{str(label).lower() if isinstance(label, bool) else label}" for label in model.classes
    ]
    assert list(found) == [*rows, *names, "prediction"]
    assert found[[*names, "prediction"]][-4:].isna().all(axis=None)
    flat = np.hstack([np.stack(expected.projection), np.stack(expected.probability)])
    np.testing.assert_allclose(found[names][:-4].astype(float), flat, rtol=1e-12, atol=1e-9)
    assert found.prediction[:-4].tolist() == expected.prediction.tolist()
