"""The SQL expressions that lead from a row's features to its scores."""

from collections.abc import Collection

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.export.dialects import SqlDialect, Step, bracketed
from ldaspark.export.linear import LinearForm, NumberPart
from ldaspark.export.sql_features import ColumnSql
from ldaspark.features.layout import Layout

_LEAST_EXPONENT = -700.0  # PostgreSQL refuses a result that underflows,
_LEAST_PRODUCT = 1e-305  # and so a product must stay above this
_MOST_FUSED_TERMS = 30  # in all sums; Spark's code for so many is short enough to be optimised

VALID = "_ldaspark_valid"
_TOP = "_ldaspark_top"
_TOTAL = "_ldaspark_total"
_BEST = "_ldaspark_best"
_PREDICTION = "_ldaspark_prediction"


class ScoreSql:
    """The scores are log odds against the first class, which takes one sum less."""

    def __init__(self, sql: SqlDialect, linear: LinearForm, layout: Layout) -> None:
        self._sql = sql
        self._linear = linear
        self._columns = ColumnSql(sql, layout, linear, "t.")
        possible = np.flatnonzero(np.isfinite(linear.scores.intercepts)).tolist()
        self._odds = {code: f"_ldaspark_e{code}" for code in possible}
        self._scores = {code: f"_ldaspark_s{code}" for code in possible}
        self._scores[possible[0]] = sql.number(0)

    def steps(self, outputs: Collection[str]) -> list[Step]:
        """The sums, their maximum, the odds against that, their total, and then any gains."""
        sql = self._sql
        sums = self._score_sums()
        # Every feature is in each sum, so a null, NaN or infinity in any of them shows there.
        any_sum = next(iter(sums))
        top = {
            _TOP: sql.greatest(list(self._scores.values())),
            VALID: f"{any_sum} - {any_sum} = 0",
        }
        if "projection" in outputs:
            sums |= self._projection_sums()
        if sql.name == "spark" and len(sums) * len(self._linear.center) > _MOST_FUSED_TERMS:
            # Spark fuses a query into one Java method, which the JVM then finds too long to
            # optimise. It fuses no step that has a zip_with, and splits that into short methods.
            sums[any_sum] += " + zip_with(array(0e0), array(0e0), (zero, other) -> zero)[0]"
        steps: list[Step] = [*self._columns.steps(), sums, top]

        gains = self._linear.gains if "prediction" in outputs else None
        if "probability" in outputs or gains is not None:
            odds = {}
            for code, score in self._scores.items():
                exponent = sql.greatest([f"{score} - {_TOP}", sql.number(_LEAST_EXPONENT)])
                odds[self._odds[code]] = f"exp({exponent})"
            steps += [odds, {_TOTAL: bracketed(list(odds), "+")}]
        if gains is not None:
            expected = self._expected_gains(gains)
            steps += [expected, {_BEST: sql.greatest(list(expected))}]
        if "prediction" in outputs:
            steps.append({_PREDICTION: self._decision()})
        return steps

    def projection(self) -> list[str]:
        return [f"_ldaspark_ld{axis}" for axis in range(len(self._linear.projection.intercepts))]

    def probabilities(self) -> list[str]:
        return [
            f"{self._odds[code]} / {_TOTAL}" if code in self._odds else self._sql.number(0)
            for code in range(len(self._linear.classes))
        ]

    def prediction(self) -> str:
        return _PREDICTION

    def _decision(self) -> str:
        classes = self._linear.classes
        if self._linear.gains is None:
            best = _TOP
            merits = self._scores
        else:
            best = _BEST
            merits = {code: _gain_name(code) for code in range(len(classes))}
        cases = [
            f"WHEN {merit} THEN {self._sql.label(classes[code])}" for code, merit in merits.items()
        ]
        return f"CASE {best} {' '.join(cases)} END"

    def _score_sums(self) -> dict[str, str]:
        affine = self._linear.scores
        first, *others = self._scores
        sums = {}
        for code in others or [first]:  # one at least, by which to tell an invalid row
            slopes = affine.slopes[:, code] - affine.slopes[:, first]
            intercept = affine.intercepts[code] - affine.intercepts[first]
            sums[f"_ldaspark_s{code}"] = self._linear_sum(slopes, intercept)
        return sums

    def _projection_sums(self) -> dict[str, str]:
        affine = self._linear.projection
        axes = zip(self.projection(), affine.slopes.T, affine.intercepts, strict=True)
        return {name: self._linear_sum(slopes, intercept) for name, slopes, intercept in axes}

    def _expected_gains(self, gains: Array) -> dict[str, str]:
        """Of predicting each class, up to a factor."""
        gains = gains / (np.abs(gains).max() or 1)
        sums = {}
        for predicted in range(len(gains)):
            terms = [
                self._product(odds, gains[true, predicted])
                for true, odds in self._odds.items()
                if gains[true, predicted]
            ]
            sums[_gain_name(predicted)] = bracketed(terms or [self._sql.number(0)], "+")
        return sums

    def _product(self, odds: str, gain: float) -> str:
        sql = self._sql
        if sql.name == "postgres":
            least = sql.number(_LEAST_PRODUCT / abs(gain))
            odds = f"CASE WHEN {odds} > {least} THEN {odds} ELSE 0 END"
        return f"{odds} * {sql.number(gain)}"

    def _linear_sum(self, slopes: Array, intercept: float) -> str:
        """A term for each column, flag and product."""
        center = self._linear.center
        terms = []
        for number in self._linear.numbers:
            terms.append(self._number_term(number, slopes[list(number.places)]))
            if number.flag is not None:
                present = -center[number.flag] * slopes[number.flag]
                missing = present + slopes[number.flag]
                terms.append(self._columns.if_missing(number, missing, self._sql.number(present)))
        for category in self._linear.categories:
            places = list(category.places)
            values = np.r_[0, slopes[places]] - center[places] @ slopes[places]
            terms.append(self._columns.by_level(category.name, values))
        for product in self._linear.products:
            terms.append(self._sql.scaled(self._columns.product(product), 0, slopes[product.place]))
        return bracketed([*terms, self._sql.number(intercept)], "+")

    def _number_term(self, part: NumberPart, slopes: Array) -> str:
        if part.knots is not None:
            return self._columns.curve(part, part.knots, np.cumsum(np.r_[0, slopes]))
        center = self._linear.center[part.places[0]]
        return self._sql.scaled(self._columns.number(part), center, slopes[0])


def _gain_name(code: int) -> str:
    return f"_ldaspark_g{code}"
