"""Models and rows that every export must score as ldaspark does."""

import numpy as np
import pandas as pd

from ldaspark import FlexibleDiscriminantAnalysis as Flexible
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
        "refined": {"refine": True},
        "far": {"priors": [1, 0, 3]},
    }.get(name, {})
    lda = LDA(featuresCols=NAMES, categoricalCols=["site", "size"], handleInvalid="keep", **params)
    if name in FILLED:
        return filled_case(name, table)
    model, rows = lda.fit(table), table.drop(columns="label").copy()
    rows.loc[:3, NAMES[1]] = [1e6, -1e6, 1e12, 40]
    rows.loc[116:117, NAMES[0]] = [np.nan, np.inf]
    rows.loc[118:, "site"] = ["unseen", None]
    return model, rows


def filled_case(name, table):
    """Only an infinity is invalid here."""
    table = table.copy()
    table.loc[10:30, NAMES[0]] = table.loc[25:40, "size"] = np.nan
    table.loc[50:51, "site"] = ["rare", "rarer"]
    params = {"featuresCols": NAMES, "fillMissing": True, "handleInvalid": "keep"}
    if name == "flexible":
        model = Flexible(categoricalCols=["site", "size"], **params).fit(table[50:])
    elif name == "products":
        model = with_products(table, params)
    elif name == "flexible with holes":
        model = Flexible(categoricalCols="auto", **params).fit(table).setFeaturesCols(NAMES[::-1])
    else:
        table[NAMES[0]] += 1e9
        model = (
            LDA(categoricalCols=["size", "site"], **params).fit(table[:50]).calibrate(table[50:])
        )
    rows = table.drop(columns="label")
    rows.loc[:3, NAMES[1]] = [1e6, -1e6, np.nan, 40]
    rows.loc[5:6, "site"] = ["unseen", None]
    rows.loc[7, "size"] = 7.0
    rows.loc[116:, NAMES[1]] = [np.inf, -np.inf] * 2
    return model, rows


def with_products(table, params):
    """The classes depend on pairs of a number, a blank and a level."""
    table = pd.concat([table] * 12, ignore_index=True)
    table[NAMES[1]] = np.random.default_rng(2).normal(size=len(table))
    is_first = (table[NAMES[1]] > 0) ^ (table.site == HOSTILE[0])
    table["label"] = np.where(is_first, 0, 1 + (table[NAMES[0]].isna() ^ table.flag))
    terms = {"interactions": 8, "refine": True, "ridge": 2, "knots": 3}
    model = Flexible(categoricalCols="auto", **terms, **params).fit(table)
    pairs = [each.index.names for each in model.curves.values() if each.index.nlevels > 1]
    assert set().union(*pairs) >= {*NAMES, "site"}
    return model


FILLED = ["filled and calibrated", "flexible", "flexible with holes", "products"]
CASES = ["text", "two", "costs", "thresholds", "far", "refined", *FILLED]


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
