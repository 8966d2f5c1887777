"""A linear rule as one SELECT."""

from collections.abc import Mapping, Sequence

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.engine.scorer import Scorer
from ldaspark.errors import InputError, require_one_of
from ldaspark.export.dialects import DIALECTS, Dialect
from ldaspark.export.linear import Linear

_LEAST_EXPONENT = -700.0  # PostgreSQL refuses a result that underflows

_TERMS_A_PART = 25

_Step = Mapping[str, str]  # named expressions, which later steps may use


def to_sql(scorer: Scorer, table: str | Sequence[str], dialect: str) -> str:
    require_one_of("dialect", dialect, *DIALECTS)
    linear, sql = Linear.of(scorer, "SQL"), Dialect(dialect)
    if scorer.layout.packed:
        raise InputError(
            f"SQL cannot read the vectors in {scorer.layout.columns[0]!r}. Name the columns that "
            "they came from in featuresCols, or use toMLlib()."
        )
    features = [
        f"({feature} - {sql.number(center)})" if center else feature
        for feature, center in zip(sql.features(scorer.layout, "t."), linear.center, strict=True)
    ]
    steps, columns = _classifier(sql, scorer, linear, features)
    if "projection" in scorer.outputs:
        parts = zip(
            scorer.flat_names["projection"],
            linear.projection.slopes.T,
            linear.projection.intercepts,
            strict=True,
        )
        axes = {name: _sum(sql, linear, features, slopes, at_0) for name, slopes, at_0 in parts}
        columns = {
            name: f"CASE WHEN _ldaspark_valid THEN {value} END" for name, value in axes.items()
        } | columns
    if not columns:
        raise InputError("Every output column's name is empty, so there is nothing to add.")
    name = ".".join(map(sql.identifier, table.split(".") if isinstance(table, str) else table))
    return _select(sql, f"{name} AS t", steps, columns)


def _classifier(
    sql: Dialect, scorer: Scorer, linear: Linear, features: Sequence[str]
) -> tuple[list[_Step], dict[str, str]]:
    """The scores are log odds against the first class, which saves one sum."""
    slopes, intercepts = linear.scores.slopes, linear.scores.intercepts
    first, *others = live = np.flatnonzero(np.isfinite(intercepts)).tolist()
    sums = {
        f"_ldaspark_s{c}": _sum(
            sql,
            linear,
            features,
            slopes[:, c] - slopes[:, first],
            intercepts[c] - intercepts[first],
        )
        for c in others or [first]
    }
    scores = {first: sql.number(0)} | {c: f"_ldaspark_s{c}" for c in others}
    # Every feature is in each sum, so a null, NaN or infinity in any of them shows there.
    witness = next(iter(sums))
    valid = " AND ".join([f"{witness} - {witness} = 0", *sql.lone_levels(scorer.layout, "t.")])
    top = {"_ldaspark_top": sql.greatest(list(scores.values())), "_ldaspark_valid": valid}
    least = sql.number(_LEAST_EXPONENT)
    odds = {
        f"_ldaspark_e{c}": f"exp({sql.greatest([f'{scores[c]} - _ldaspark_top', least])})"
        for c in live
    }
    steps: list[_Step] = [sums, top, odds, {"_ldaspark_total": _balanced(list(odds))}]
    merits, best = scores, "_ldaspark_top"
    if linear.gains is not None:
        gains = linear.gains / (np.abs(linear.gains).max() or 1)
        terms = {
            c: [(f"_ldaspark_e{t}", gains[t, c]) for t in live if gains[t, c]]
            for c in range(len(gains))
        }
        steps.append(
            {
                f"_ldaspark_g{c}": _balanced(
                    [_product(sql, *term) for term in terms[c]] or [sql.number(0)]
                )
                for c in terms
            }
        )
        merits, best = {c: f"_ldaspark_g{c}" for c in terms}, "_ldaspark_best"
        steps.append({best: sql.greatest(list(merits.values()))})

    columns = {}
    if "probability" in scorer.outputs:
        for code, name in enumerate(scorer.flat_names["probability"]):
            columns[name] = (
                f"_ldaspark_e{code} / _ldaspark_total" if code in live else sql.number(0)
            )
    if "prediction" in scorer.outputs:
        cases = (f"WHEN {merit} THEN {sql.label(linear.classes[c])}" for c, merit in merits.items())
        columns[scorer.outputs["prediction"]] = f"CASE {best} {' '.join(cases)} END"
    return steps, {
        name: f"CASE WHEN _ldaspark_valid THEN {value} END" for name, value in columns.items()
    }


def _product(sql: Dialect, odds: str, gain: float) -> str:
    if sql.name == "postgres":  # a product that underflows is refused too
        odds = f"CASE WHEN {odds} > {sql.number(1e-305 / abs(gain))} THEN {odds} ELSE 0 END"
    return f"{odds} * {sql.number(gain)}"


def _sum(
    sql: Dialect, linear: Linear, features: Sequence[str], slopes: Array, intercept: float
) -> str:
    # Spark compiles a long sum into one method, too long for the JVM to optimise, but gives each
    # repeated expression a method of its own. So parts of it are written as two equal halves.
    # With more classes there are many sums, and doubling them all costs more than it saves.
    is_halved = sql.name == "spark" and len(features) > _TERMS_A_PART and len(linear.classes) == 2
    pairs = zip(features, slopes / (1 + is_halved), strict=True)
    terms = [f"{feature} * {sql.number(slope)}" for feature, slope in pairs]
    if is_halved:
        parts = (
            _balanced(terms[n : n + _TERMS_A_PART]) for n in range(0, len(terms), _TERMS_A_PART)
        )
        terms = [_balanced([part, part]) for part in parts]
    return _balanced([*terms, sql.number(intercept)])


def _balanced(terms: Sequence[str]) -> str:
    """Bracketed as a tree, since parsers and compilers recurse on a chain."""
    half = len(terms) // 2
    return f"({_balanced(terms[:half])} + {_balanced(terms[half:])})" if half else terms[0]


def _select(sql: Dialect, table: str, steps: Sequence[_Step], columns: Mapping[str, str]) -> str:
    def listed(step: _Step) -> str:
        return ",\n    ".join(f"{value} AS {name}" for name, value in step.items())

    if sql.name == "sqlite":  # it has no LATERAL; the OFFSET keeps it from copying expressions
        inner = f"(SELECT {listed(steps[0])} LIMIT 1 OFFSET 0)"
        for step in steps[1:]:
            inner = f"(SELECT *, {listed(step)} FROM {inner} LIMIT 1 OFFSET 0)"
        columns, joins = (
            {name: f"(SELECT {value} FROM {inner})" for name, value in columns.items()},
            [],
        )
    else:
        fence = " OFFSET 0" * (sql.name == "postgres")
        joins = [
            f"LATERAL (SELECT\n    {listed(step)}{fence}) AS step{n}"
            for n, step in enumerate(steps)
        ]
    if all(map(sql.can_quote, columns)):
        added = [f"{value} AS {sql.identifier(name)}" for name, value in columns.items()]
    else:  # names as values, which can be escaped
        pairs = ", ".join(f"{sql.text(name)}, {value}" for name, value in columns.items())
        added = [f"inline(array(named_struct({pairs})))"]
    return "SELECT\n  " + ",\n  ".join(["t.*", *added]) + "\nFROM " + ",\n  ".join([table, *joins])
