"""An additive rule as stock MLlib stages.

A multinomial `LogisticRegressionModel` is an affine map with a softmax and an argmax, so one of
them projects, one classifies, and one applies costs. `SQLTransformer` does what lies between.
"""

import uuid
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pyspark.ml import PipelineModel, Transformer
from pyspark.ml.classification import LogisticRegressionModel
from pyspark.ml.common import _py2java
from pyspark.ml.feature import (
    SQLTransformer,
    StandardScalerModel,
    VectorAssembler,
    VectorSizeHint,
    VectorSlicer,
)
from pyspark.ml.linalg import DenseMatrix, DenseVector
from pyspark.ml.wrapper import JavaWrapper
from pyspark.sql import SparkSession

from ldaspark.engine.scorer import NO_OUTPUTS, Scorer
from ldaspark.engine.spark.helper import is_classic
from ldaspark.engine.spark.schemas import differ_only_in_case
from ldaspark.errors import InputError
from ldaspark.export.dialects import SqlDialect, bracketed
from ldaspark.export.linear import Affine, LinearForm
from ldaspark.export.sql_features import ColumnSql
from ldaspark.features.layout import AVERAGE

_SQL = SqlDialect("spark")
_MOST_CHECKED_SLOTS = 1000  # each becomes a column, and Spark plans many columns slowly
_INVALID_ROW = "A row has a null, NaN, infinity or unseen level."


def to_mllib(scorer: Scorer) -> PipelineModel:
    linear = LinearForm.of(scorer, "MLlib stages")
    spark = SparkSession.getActiveSession()
    if spark is None or not is_classic(spark):
        raise InputError(
            "toMLlib() builds its stages in the JVM, so it needs a classic Spark session."
        )
    if not scorer.outputs:
        raise InputError(NO_OUTPUTS)
    builder = _PipelineBuilder(spark, scorer, linear)
    features = builder.add_centring(builder.add_assembly())
    values = builder.add_classifier(features)
    if "projection" in scorer.outputs:
        values["projection"] = builder.add_projection(features)
    builder.add_outputs(values)
    return PipelineModel(builder.stages)


class _PipelineBuilder:
    """Each `add_` method appends stages, and gives what later ones need of their columns."""

    def __init__(self, spark: SparkSession, scorer: Scorer, linear: LinearForm) -> None:
        self._spark = spark
        self._scorer = scorer
        self._linear = linear
        self._helpers: list[str] = []
        self._columns = ColumnSql(_SQL, scorer.layout, linear)
        self._validity: list[str] = []  # all true for a valid row
        self.stages: list[Transformer] = []

    def add_assembly(self) -> str:
        """The column of vectors with all the features."""
        vectors = [self._add_checked_vectors()] if self._scorer.layout.packed else []
        features = self._number_features() | self._category_features()
        features |= {part.place: self._columns.product(part) for part in self._linear.products}
        if not features and not self._validity:
            return vectors[0]

        source = "__THIS__"
        for step in self._columns.steps():
            self._helpers += step
            named = ", ".join(f"{sql} AS {name}" for name, sql in step.items())
            source = f"(SELECT *, {named} FROM {source})"
        names = {place: self._helper(f"x{place}") for place in sorted(features)}
        columns = ["*", *(f"{features[place]} AS {name}" for place, name in names.items())]
        if self._validity:
            valid = self._helper("valid")
            columns.append(f"{bracketed(self._validity, 'AND')} AS {valid}")
            self._validity = [valid]
        self._add_sql(f"SELECT {', '.join(columns)} FROM {source}")

        assembled = self._helper("features")
        inputs = [*vectors, *names.values()]
        self.stages.append(
            VectorAssembler(inputCols=inputs, outputCol=assembled, handleInvalid="keep")
        )
        return assembled

    def add_centring(self, features: str) -> str:
        center = self._linear.center
        if not center.any():
            return features
        scales = DenseVector(np.ones(len(center)))
        java = self._java_model("feature.StandardScalerModel", scales, DenseVector(center))
        centred = self._helper("centred")
        scaler = StandardScalerModel(java)
        self._add_model(scaler, inputCol=features, outputCol=centred, withMean=True, withStd=False)
        return centred

    def add_classifier(self, features: str) -> dict[str, str]:
        """The SQL for each of its outputs. Spark computes only those that are selected."""
        linear = self._linear
        # Before the classes stands one that no row has. An infinity or NaN makes its score NaN, so
        # that no other beats it. That finds an invalid row at no cost.
        slopes = np.pad(linear.scores.slopes, [(0, 0), (1, 0)])
        intercepts = np.r_[-np.inf, linear.scores.intercepts]
        likeliest = self._helper("likeliest")
        self._add_affine(Affine(slopes, intercepts), features, index=likeliest)
        self._validity.append(f"{likeliest} > 0")

        raw = self._helper("raw")
        probability = self._helper("probability")
        self._add_affine(linear.scores, features, raw, probability)
        index = f"{likeliest} - 1"
        if linear.gains is not None and "prediction" in self._scorer.outputs:
            index = self._helper("index")
            expected_gains = Affine(linear.gains, np.zeros(len(linear.gains)))
            self._add_affine(expected_gains, probability, index=index)
        labels = ", ".join(map(_SQL.label, linear.classes))
        prediction = f"array({labels})[CAST({index} AS INT)]"
        return {"rawPrediction": raw, "probability": probability, "prediction": prediction}

    def add_projection(self, features: str) -> str:
        projection = self._helper("projection")
        self._add_affine(self._linear.projection, features, raw=projection)
        return projection

    def add_outputs(self, values: Mapping[str, str]) -> None:
        """Name the outputs, and treat invalid rows as `handleInvalid` says."""
        handle_invalid = self._scorer.handle_invalid
        valid = " AND ".join(self._validity)
        otherwise = f"ELSE raise_error('{_INVALID_ROW}')" if handle_invalid == "error" else ""
        outputs = [
            f"CASE WHEN {valid} THEN {values[output]} {otherwise} END AS {_SQL.identifier(name)}"
            for output, name in self._scorer.outputs.items()
        ]
        has_except = int(self._spark.version.partition(".")[0]) >= 4
        kept = f"* EXCEPT ({', '.join(self._helpers)})" if has_except else "*"
        where = f" WHERE {valid}" if handle_invalid == "skip" else ""
        self._add_sql(f"SELECT {kept}, {', '.join(outputs)} FROM __THIS__{where}")
        # Spark finds a name ambiguous that the table had already. Otherwise it drops this filter.
        names = map(_SQL.identifier, self._scorer.outputs.values())
        named = " OR ".join(f"{name} IS NULL" for name in names)
        self._add_sql(f"SELECT * FROM __THIS__ WHERE TRUE OR {named}")

    def _add_checked_vectors(self) -> str:
        """The table's own column of vectors."""
        layout = self._scorer.layout
        (vectors,) = layout.columns
        if vectors in layout.nested:
            field = self._columns.column(vectors)
            vectors = self._helper("vectors")
            self._add_sql(f"SELECT *, {field} AS {vectors} FROM __THIS__")
        # This is never computed, but unlike the next stage it says why it refuses an array.
        first = VectorSlicer(inputCol=vectors, outputCol=self._helper("first"), indices=[0])
        self.stages.append(first)
        handling = "error" if layout.levels else "optimistic"  # which looks at no row
        if self._scorer.handle_invalid == "skip":
            handling = "skip"
        self.stages.append(
            VectorSizeHint(inputCol=vectors, size=layout.length, handleInvalid=handling)
        )
        if layout.slots and _can_check_order(layout.slots):
            self._add_order_check(vectors, layout.slots)
        return vectors

    def _add_order_check(self, vectors: str, slots: Sequence[str]) -> None:
        """Refuse vectors that name these slots in another order, and take unnamed ones.

        No stock stage does that. But a `VectorSlicer` refuses a name that stands at one of its
        indices, and one for each binary digit of a position rules out every other order. Constants
        supply the names where the vectors lack them. Nothing uses the slices, so none is computed.
        """
        copy = self._helper("slot_out_of_order")
        names = [f"{copy}_{slot}" for slot in slots]  # as an assembler calls them
        self._helpers += map(_SQL.identifier, names)
        constants = ", ".join(f"0e0 AS {_SQL.identifier(name)}" for name in names)
        self._add_sql(f"SELECT *, {_SQL.identifier(vectors)} AS {copy}, {constants} FROM __THIS__")
        both = self._helper("slots")
        self.stages.append(
            VectorAssembler(inputCols=[*names, copy], outputCol=both, handleInvalid="keep")
        )
        positions = np.arange(len(slots))
        for digit in range((len(slots) - 1).bit_length()):
            is_one = (positions >> digit) % 2 == 1
            slicer = VectorSlicer(
                inputCol=both,
                outputCol=self._helper(f"slice{digit}"),
                names=[names[position] for position in positions[is_one]],
                indices=(len(slots) + positions[~is_one]).tolist(),
            )
            self.stages.append(slicer)

    def _number_features(self) -> dict[int, str]:
        """By their places."""
        layout = self._scorer.layout
        parts = self._linear.numbers
        if layout.packed:
            if layout.flagged or parts[0].knots is not None:
                raise InputError(
                    "Stock stages cannot fill or bend the values in the vectors of "
                    f"{layout.columns[0]!r}.",
                    "Name the columns that they came from in featuresCols.",
                )
            return {}
        features = {}
        for part in parts:
            number = self._columns.number(part)
            if part.knots is None:
                features[part.places[0]] = number
            else:
                self._validity.append(f"{number} - {number} <=> 0")  # splines hide an infinity
                for place, (start, stop) in zip(part.places, pairwise(part.knots), strict=True):
                    height = f"({number} - {_SQL.number(start)}) / {_SQL.number(stop - start)}"
                    features[place] = f"least(greatest({height}, 0e0), 1e0)"
            if part.flag is not None:
                features[part.flag] = self._columns.if_missing(part, 1, "0e0")
        return features

    def _category_features(self) -> dict[int, str]:
        """The indicators, by their places."""
        features = {}
        for part in self._linear.categories:
            shares = self._scorer.layout.shares_of(part.name)
            code = self._columns.code(part.name)
            self._validity.append(f"{code} IS NOT NULL")
            for level, place in enumerate(part.places, 1):
                average = _SQL.number(shares[level])
                cases = f"WHEN {level} THEN 1e0 WHEN {AVERAGE} THEN {average}"
                features[place] = f"CASE {code} {cases} ELSE 0e0 END"
        return features

    def _helper(self, name: str) -> str:
        """The name for a column that is dropped at the end."""
        self._helpers.append(f"_ldaspark_{name}")
        return self._helpers[-1]

    def _add_sql(self, statement: str) -> None:
        self.stages.append(SQLTransformer(statement=statement))

    def _add_affine(
        self, affine: Affine, features: str, raw: str = "", probability: str = "", index: str = ""
    ) -> None:
        """With columns for those of the map, its softmax and its argmax that have a name."""
        width, size = affine.slopes.shape
        slopes = DenseMatrix(size, width, affine.slopes.T.ravel(), isTransposed=True)
        intercepts = DenseVector(affine.intercepts)
        is_multinomial = True
        java = self._java_model(
            "classification.LogisticRegressionModel", slopes, intercepts, size, is_multinomial
        )
        self._add_model(
            LogisticRegressionModel(java),
            featuresCol=features,
            rawPredictionCol=raw,
            probabilityCol=probability,
            predictionCol=index,
        )

    def _java_model(self, class_name: str, *arguments: object) -> Any:
        """Python has no constructor for a model with given coefficients."""
        uid = f"{class_name.rpartition('.')[2]}_{uuid.uuid4().hex[:12]}"
        values = [_py2java(self._spark.sparkContext, argument) for argument in arguments]
        return JavaWrapper._new_java_obj(f"org.apache.spark.ml.{class_name}", uid, *values)

    def _add_model(self, model: Any, **params: object) -> None:
        model._set(**params)._transfer_params_to_java()
        self.stages.append(model)


def _can_check_order(slots: Sequence[str]) -> bool:
    """The names must serve as an assembler's columns, and differ from those of unnamed slots."""
    for slot in slots:
        if slot.isdigit() or "." in slot or "`" in slot or not _SQL.can_quote(slot):
            return False
    return 1 < len(slots) <= _MOST_CHECKED_SLOTS and not differ_only_in_case(slots)
