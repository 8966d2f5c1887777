import numpy as np
import pytest
from sklearn import metrics

from ldaspark import LinearDiscriminantAnalysis, Report
from tests.frames import columns, pandas_frame
from tests.helpers import rare


def test_the_positive_class_is_the_second_unless_named_and_the_reports_is_the_rarer():
    X, y = rare(2000, 0.02, gap=2.0)
    table = pandas_frame(X, np.where(y, "fraud", "ok"))
    model = LinearDiscriminantAnalysis(featuresCols=columns(X)).fit(table)
    chances = np.stack(model.transform(table)["probability"])
    of_fraud = metrics.average_precision_score(y, chances[:, 0])
    of_ok = metrics.average_precision_score(1 - y, chances[:, 1])
    for found, label, precision in (
        (model.evaluate(table), "ok", of_ok),
        (model.evaluate(table, positiveLabel="fraud"), "fraud", of_fraud),
        (Report(model, table).evaluation, "fraud", of_fraud),
        (Report(model, table, positiveLabel="ok").evaluation, "ok", of_ok),
    ):
        assert (found.positiveLabel, found.averagePrecision) == (label, pytest.approx(precision))
    assert Report(model, table).figures["roc"].axes[0].get_ylabel() == "recall for fraud"
    assert Report(model, table[(y == 1) | (table.id < 9)]).evaluation.positiveLabel == "ok"
