"""MASS's results through Spark: each real set, in each form of features, by both readers."""

from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import ldaspark
from ldaspark import LinearDiscriminantAnalysis, scan_parquet
from tests.frames import FORMS, feature_params, frame
from tests.helpers import (
    MASS_SETS,
    assert_equal_up_to_sign,
    in_reference_order,
    real_path,
    real_set,
)

pytestmark = pytest.mark.slow


# The forms take turns over the sets. That they all give one model is tested in tests/ml.
@pytest.mark.parametrize(("name", "form"), list(zip(MASS_SETS, cycle(FORMS))))
def test_errors_posteriors_and_projections_equal_mass(spark, tmp_path, name, form):
    reference, train, test = real_set(name)
    expected, size = reference["lda"], len(train[1])
    rows = frame(spark, np.vstack([train[0], test[0]]), np.concatenate([train[1], test[1]]), form)
    rows.withColumn("held", F.col("id") >= size).write.partitionBy("held").parquet(
        str(tmp_path / "rows")
    )

    estimator = LinearDiscriminantAnalysis(rawPredictionCol="", **feature_params(train[0], form))
    for direct in (True, False):
        read = (
            (lambda path: scan_parquet(spark, path).keep("id", "label"))
            if direct
            else spark.read.parquet
        )
        model = estimator.fit(read(f"{tmp_path}/rows/held=false"))
        scored = model.transform(read(f"{tmp_path}/rows")).select(
            "id", "label", "prediction", "probability", "projection"
        )
        found = scored.where(
            F.col("id").between(size, size + 19) | (F.col("label") != F.col("prediction"))
        ).toPandas()

        wrong, first = (
            found.id[found.label != found.prediction],
            found[found.id.between(size, size + 19)].sort_values("id"),
        )
        assert (wrong < size).sum() == expected["train_errors"]
        assert (wrong >= size).sum() == expected[
            "test_errors" if reference["test_file"] else "train_errors"
        ]
        posteriors = in_reference_order(
            reference, model.classes, [v.toArray() for v in first.probability]
        )
        np.testing.assert_allclose(posteriors, expected["posterior_first20"], rtol=0, atol=1e-8)
        assert_equal_up_to_sign([v.toArray() for v in first.projection], expected["scores_first20"])


@pytest.mark.parametrize(
    ("name", "logistic_loss"), [("attrition", 0.328), ("hpc", 0.684), ("horses", 0.476)]
)
def test_the_automatic_choice_is_no_worse_than_logistic_regression(name, logistic_loss):
    train, test = (
        pd.read_csv(
            real_path("tables", f"{name}_{part}.csv.gz"), keep_default_na=False, na_values=""
        )
        for part in ("train", "test")
    )
    evaluation = ldaspark.AutoDiscriminantAnalysis().fit(train).evaluate(test)
    assert evaluation.rows == len(test) and evaluation.logLoss < 1.15 * logistic_loss
