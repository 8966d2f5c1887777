"""A linear rule as stock MLlib stages.

A multinomial `LogisticRegressionModel` is an affine map with a softmax and an argmax, so one of
them projects, one classifies, and one applies costs. `SQLTransformer` does what lies between.
"""

import uuid
from typing import Any

import numpy as np
from pyspark.ml import PipelineModel, Transformer
from pyspark.ml.classification import LogisticRegressionModel
from pyspark.ml.common import _py2java
from pyspark.ml.feature import SQLTransformer, StandardScalerModel, VectorAssembler, VectorSizeHint
from pyspark.ml.linalg import DenseMatrix, DenseVector
from pyspark.ml.wrapper import JavaWrapper
from pyspark.sql import SparkSession

from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.sessions import is_classic
from ldaspark.errors import InputError
from ldaspark.export.dialects import Dialect
from ldaspark.export.linear import Affine, Linear

_SQL = Dialect("spark")
_VALID, _INDEX = "_ldaspark_valid", "_ldaspark_index"


def to_mllib(scorer: Scorer) -> PipelineModel:
    linear, spark = Linear.of(scorer, "MLlib stages"), SparkSession.getActiveSession()
    if spark is None or not is_classic(spark):
        raise InputError(
            "toMLlib() builds its stages in the JVM, so it needs a classic Spark session."
        )
    if not scorer.outputs:
        raise InputError("Every output column's name is empty, so there is nothing to add.")
    stages = _Stages(spark)
    features, valid = stages.features(scorer, linear)
    raw, probability, projection = (
        stages.helper(name) for name in ("raw", "probability", "projection")
    )
    has_gains = linear.gains is not None and "prediction" in scorer.outputs
    stages.affine(
        linear.scores, features, raw, probability, "" if has_gains else stages.helper("index")
    )
    if has_gains:
        assert linear.gains is not None
        stages.affine(
            Affine(linear.gains, np.zeros(len(linear.gains))),
            probability,
            "",
            "",
            stages.helper("index"),
        )
    if "projection" in scorer.outputs:
        stages.affine(linear.projection, features, projection, "", "")
    else:
        stages.helpers.remove(projection)

    if scorer.layout.packed:  # SQL cannot look into a vector, but a NaN there makes these equal
        valid.append(f"{raw} != {probability}")
    labels = ", ".join(map(_SQL.label, linear.classes))
    values = {"projection": projection, "rawPrediction": raw, "probability": probability}
    values["prediction"] = f"array({labels})[CAST({_INDEX} AS INT)]"
    stages.finish(
        {name: values[output] for output, name in scorer.outputs.items()},
        " AND ".join(valid),
        scorer.invalid,
    )
    return PipelineModel(stages.stages)


class _Stages:
    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark
        self.stages: list[Transformer] = []
        self.helpers: list[str] = []

    def helper(self, name: str) -> str:
        self.helpers.append(f"_ldaspark_{name}")
        return self.helpers[-1]

    def features(self, scorer: Scorer, linear: Linear) -> tuple[str, list[str]]:
        """The column of centred vectors, and the conditions for a row to be valid."""
        layout, valid = scorer.layout, _SQL.lone_levels(scorer.layout)
        inputs = list(layout.columns) if layout.packed else []
        if layout.packed and (scorer.invalid == "skip" or layout.levels):
            handling = "skip" if scorer.invalid == "skip" else "error"
            self.stages.append(
                VectorSizeHint(inputCol=inputs[0], size=layout.length, handleInvalid=handling)
            )
        if plain := {self.helper(f"x{n}"): each for n, each in enumerate(_SQL.features(layout))}:
            columns = ", ".join(f"{value} AS {name}" for name, value in plain.items())
            checks = ", ".join(f"{name} - {name}" for name in plain)
            inner = f"SELECT *, {columns} FROM __THIS__"
            check = f"forall(array({checks}), zero -> zero <=> 0) AS {self.helper('valid')}"
            self.stages.append(SQLTransformer(statement=f"SELECT *, {check} FROM ({inner})"))
            valid.append(_VALID)
        if plain:
            vectors = self.helper("features")
            self.stages.append(
                VectorAssembler(
                    inputCols=[*inputs, *plain], outputCol=vectors, handleInvalid="keep"
                )
            )
            inputs = [vectors]
        if not linear.center.any():
            return inputs[0], valid
        scales, center = DenseVector(np.ones(len(linear.center))), DenseVector(linear.center)
        scaler = StandardScalerModel(self._java("feature.StandardScalerModel", scales, center))
        self._add(
            scaler,
            inputCol=inputs[0],
            outputCol=self.helper("centred"),
            withMean=True,
            withStd=False,
        )
        return self.helpers[-1], valid

    def affine(self, map: Affine, features: str, raw: str, probability: str, index: str) -> None:
        width, size = map.slopes.shape
        slopes = DenseMatrix(size, width, map.slopes.T.ravel(), isTransposed=True)
        java = self._java(
            "classification.LogisticRegressionModel",
            slopes,
            DenseVector(map.intercepts),
            size,
            True,
        )
        columns = {"rawPredictionCol": raw, "probabilityCol": probability, "predictionCol": index}
        self._add(LogisticRegressionModel(java), featuresCol=features, **columns)

    def finish(self, outputs: dict[str, str], valid: str, invalid: str) -> None:
        otherwise = "ELSE raise_error('A row has a null, NaN, infinity or unseen level.')" * (
            invalid == "error"
        )
        added = (
            f"CASE WHEN {valid} THEN {value} {otherwise} END AS {_SQL.identifier(name)}"
            for name, value in outputs.items()
        )
        can_drop = int(self._spark.version.partition(".")[0]) >= 4
        own = "*" + f" EXCEPT ({', '.join(self.helpers)})" * can_drop
        where = f" WHERE {valid}" * (invalid == "skip")
        self.stages.append(
            SQLTransformer(statement=f"SELECT {own}, {', '.join(added)} FROM __THIS__{where}")
        )

    def _java(self, kind: str, *arguments: object) -> Any:
        uid = f"{kind.rpartition('.')[2]}_{uuid.uuid4().hex[:12]}"
        values = (_py2java(self._spark.sparkContext, argument) for argument in arguments)
        return JavaWrapper._new_java_obj(f"org.apache.spark.ml.{kind}", uid, *values)

    def _add(self, stage: Any, **params: object) -> None:
        stage._set(**params)._transfer_params_to_java()
        self.stages.append(stage)
