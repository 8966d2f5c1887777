"""An additive rule as one SELECT: a few steps of named expressions, and then the output columns."""

from collections.abc import Mapping, Sequence

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.engine.scorer import NO_OUTPUTS, Scorer
from ldaspark.errors import InputError, require_one_of
from ldaspark.export.dialects import DIALECTS, SqlDialect
from ldaspark.export.linear import LinearForm, NumberPart
from ldaspark.export.sql_features import ColumnSql
from ldaspark.features.layout import Layout

_LEAST_EXPONENT = -700.0  # PostgreSQL refuses a result that underflows,
_LEAST_PRODUCT = 1e-305  # and so a product must stay above this
_TERMS_A_PART = 25  # of a sum in Spark: the code for so many is still short enough to compile

_VALID = "_ldaspark_valid"
_TOP = "_ldaspark_top"
_TOTAL = "_ldaspark_total"
_BEST = "_ldaspark_best"

_Step = Mapping[str, str]  # named expressions, which later steps may use


def to_sql(scorer: Scorer, table: str | Sequence[str], dialect: str) -> str:
    require_one_of("dialect", dialect, *DIALECTS)
    linear = LinearForm.of(scorer, "SQL")
    if scorer.layout.packed:
        raise InputError(
            f"SQL cannot read the vectors in {scorer.layout.columns[0]!r}. Name the columns that "
            "they came from in featuresCols, or use toMLlib()."
        )
    sql = SqlDialect(dialect)
    query = _Query(sql, linear, scorer.layout)
    columns: dict[str, str] = {}
    if "projection" in scorer.outputs:
        columns.update(zip(scorer.flat_names["projection"], query.projection(), strict=True))
    if "probability" in scorer.outputs:
        columns.update(zip(scorer.flat_names["probability"], query.probabilities(), strict=True))
    if "prediction" in scorer.outputs:
        columns[scorer.outputs["prediction"]] = query.prediction()
    if not columns:
        raise InputError(NO_OUTPUTS)
    columns = {name: f"CASE WHEN {_VALID} THEN {value} END" for name, value in columns.items()}
    parts = table.split(".") if isinstance(table, str) else table
    return _select(sql, ".".join(map(sql.identifier, parts)), query.steps(), columns)


class _Query:
    """The expressions of a rule. Its scores are log odds against the first class: one sum less."""

    def __init__(self, sql: SqlDialect, linear: LinearForm, layout: Layout) -> None:
        self._sql = sql
        self._linear = linear
        self._columns = ColumnSql(sql, layout, "t.")
        possible = np.flatnonzero(np.isfinite(linear.scores.intercepts)).tolist()
        self._odds = {code: f"_ldaspark_e{code}" for code in possible}
        self._scores = {code: f"_ldaspark_s{code}" for code in possible}
        self._scores[possible[0]] = sql.number(0)

    def steps(self) -> list[_Step]:
        """The scores, their maximum, the odds against that, their sum, and then any gains."""
        sql = self._sql
        sums = self._score_sums()
        # Every feature is in each sum, so a null, NaN or infinity in any of them shows there.
        any_sum = next(iter(sums))
        top = {
            _TOP: sql.greatest(list(self._scores.values())),
            _VALID: f"{any_sum} - {any_sum} = 0",
        }
        odds = {}
        for code, score in self._scores.items():
            exponent = sql.greatest([f"{score} - {_TOP}", sql.number(_LEAST_EXPONENT)])
            odds[self._odds[code]] = f"exp({exponent})"
        steps: list[_Step] = [sums, top, odds, {_TOTAL: _bracketed_sum(list(odds))}]
        if self._linear.gains is not None:
            gains = self._expected_gains(self._linear.gains)
            steps += [gains, {_BEST: sql.greatest(list(gains))}]
        return steps

    def projection(self) -> list[str]:
        affine = self._linear.projection
        axes = zip(affine.slopes.T, affine.intercepts, strict=True)
        return [self._linear_sum(slopes, intercept) for slopes, intercept in axes]

    def probabilities(self) -> list[str]:
        return [
            f"{self._odds[code]} / {_TOTAL}" if code in self._odds else self._sql.number(0)
            for code in range(len(self._linear.classes))
        ]

    def prediction(self) -> str:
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
            sums[_gain_name(predicted)] = _bracketed_sum(terms or [self._sql.number(0)])
        return sums

    def _product(self, odds: str, gain: float) -> str:
        sql = self._sql
        if sql.name == "postgres":
            least = sql.number(_LEAST_PRODUCT / abs(gain))
            odds = f"CASE WHEN {odds} > {least} THEN {odds} ELSE 0 END"
        return f"{odds} * {sql.number(gain)}"

    def _linear_sum(self, slopes: Array, intercept: float) -> str:
        # Spark compiles a long sum into one method, too long for the JVM to optimise, but gives
        # each repeated expression a method of its own. So parts of it are written as two equal
        # halves. With more classes there are many sums, and doubling them costs more than it saves.
        columns = len(self._linear.numbers) + len(self._linear.categories)
        is_long = self._sql.name == "spark" and columns > _TERMS_A_PART
        if is_long and len(self._linear.classes) == 2:
            halves = self._terms(slopes / 2)
            terms = []
            for start in range(0, len(halves), _TERMS_A_PART):
                half = _bracketed_sum(halves[start : start + _TERMS_A_PART])
                terms.append(_bracketed_sum([half, half]))
        else:
            terms = self._terms(slopes)
        return _bracketed_sum([*terms, self._sql.number(intercept)])

    def _terms(self, slopes: Array) -> list[str]:
        """One for each column, and one for each flag."""
        center = self._linear.center
        terms = []
        for number in self._linear.numbers:
            terms.append(self._number_term(number, slopes[list(number.places)]))
            if number.flag is not None:
                present = -center[number.flag] * slopes[number.flag]
                missing = present + slopes[number.flag]
                terms.append(
                    self._columns.if_missing(number.number, missing, self._sql.number(present))
                )
        for category in self._linear.categories:
            places = list(category.places)
            values = np.r_[0, slopes[places]] - center[places] @ slopes[places]
            terms.append(self._columns.by_level(category.name, values))
        return terms

    def _number_term(self, part: NumberPart, slopes: Array) -> str:
        if part.knots is not None:
            return self._columns.curve(part.number, part.knots, np.cumsum(np.r_[0, slopes]))
        value = self._columns.number(part.number)
        center = self._linear.center[part.places[0]]
        if center:
            value = f"({value} - {self._sql.number(center)})"
        return f"{value} * {self._sql.number(slopes[0])}"


def _gain_name(code: int) -> str:
    return f"_ldaspark_g{code}"


def _bracketed_sum(terms: Sequence[str]) -> str:
    """Bracketed as a tree, since parsers and compilers recurse on a chain."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return f"({_bracketed_sum(terms[:half])} + {_bracketed_sum(terms[half:])})"


def _select(sql: SqlDialect, table: str, steps: Sequence[_Step], columns: Mapping[str, str]) -> str:
    """An OFFSET keeps an engine from copying a step's expressions to every place that uses them."""
    sources = [f"{table} AS t"]
    if sql.name == "sqlite":  # it has no LATERAL, so each column nests the steps
        nested = f"(SELECT {_select_list(steps[0])} LIMIT 1 OFFSET 0)"
        for step in steps[1:]:
            nested = f"(SELECT *, {_select_list(step)} FROM {nested} LIMIT 1 OFFSET 0)"
        columns = {name: f"(SELECT {value} FROM {nested})" for name, value in columns.items()}
    else:
        offset = " OFFSET 0" if sql.name == "postgres" else ""
        for index, step in enumerate(steps):
            sources.append(f"LATERAL (SELECT\n    {_select_list(step)}{offset}) AS step{index}")

    if all(map(sql.can_quote, columns)):
        added = [f"{value} AS {sql.identifier(name)}" for name, value in columns.items()]
    else:  # names as values, which can be escaped
        pairs = ", ".join(f"{sql.text(name)}, {value}" for name, value in columns.items())
        added = [f"inline(array(named_struct({pairs})))"]
    return "SELECT\n  " + ",\n  ".join(["t.*", *added]) + "\nFROM " + ",\n  ".join(sources)


def _select_list(step: _Step) -> str:
    return ",\n    ".join(f"{value} AS {name}" for name, value in step.items())
