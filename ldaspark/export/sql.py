"""An additive rule as one SELECT: a few steps of named expressions, and then the output columns."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ldaspark.engine.scorer import NO_OUTPUTS, Scorer
from ldaspark.errors import InputError, listing, require_one_of, warn
from ldaspark.export.dialects import DIALECTS, MOST_COLUMNS, SqlDialect, Step, bracketed
from ldaspark.export.linear import LinearForm
from ldaspark.export.sql_scores import VALID, ScoreSql


def to_sql(scorer: Scorer, table: str | Sequence[str], dialect: str, prefix: str) -> str:
    require_one_of("dialect", dialect, *DIALECTS)
    linear = LinearForm.of(scorer, "SQL")
    if scorer.layout.packed:
        raise InputError(
            f"SQL cannot read the vectors in {scorer.layout.columns[0]!r}.",
            "Name the columns that they came from in featuresCols, or use toMLlib().",
        )
    sql = SqlDialect(dialect)
    scores = ScoreSql(sql, linear, scorer.layout)
    values: dict[str, str] = {}
    if "projection" in scorer.outputs:
        values.update(zip(scorer.flat_names["projection"], scores.projection(), strict=True))
    if "probability" in scorer.outputs:
        names = _told_apart(sql, scorer.flat_names["probability"])
        values.update(zip(names, scores.probabilities(), strict=True))
    if "prediction" in scorer.outputs:
        values[scorer.outputs["prediction"]] = scores.prediction()
    if not values:
        raise InputError(NO_OUTPUTS)
    values = {prefix + name: value for name, value in values.items()}
    steps = scores.steps(scorer.outputs)
    _check_width(sql, max(sum(map(len, steps)), len(scorer.layout.inputs) + len(values)))

    parts = table.split(".") if isinstance(table, str) else table
    source = ".".join(map(sql.identifier, parts)) + " AS t"
    if sql.name == "sqlite":
        return _by_json(sql, source, steps, values)
    return _by_lateral_joins(sql, source, steps, values)


def _told_apart(sql: SqlDialect, names: Sequence[str]) -> list[str]:
    """DuckDB and SQLite would give the column p_Yes for p_yes, so both get their class's number."""
    times = Counter(name.lower() for name in names)
    if sql.name not in ("duckdb", "sqlite") or len(times) == len(names):
        return list(names)
    own = [
        f"{name}_{number}" if times[name.lower()] > 1 else name
        for number, name in enumerate(names, 1)
    ]
    renamed = [name for name in own if name not in names]
    warn(f"{sql.name} cannot tell names apart by their case, so it gets {listing(renamed)}.")
    return own


def _check_width(sql: SqlDialect, columns: int) -> None:
    most = MOST_COLUMNS.get(sql.name)
    if most and columns > most:
        raise InputError(
            f"This model's SQL needs {columns:,} columns, and {sql.name} allows {most:,}.",
            "The prediction alone needs fewer: set probabilityCol and outputCol to ''. Or use "
            "the dialect 'duckdb' or 'spark'.",
        )


def _by_lateral_joins(
    sql: SqlDialect, source: str, steps: Sequence[Step], values: Mapping[str, str]
) -> str:
    sources = [source]
    if sql.name == "postgres":  # which would cache a join's rows under a key for each reference
        sources.append(f"LATERAL ({_after_steps(steps, '*')}) AS scores")
    else:
        for index, step in enumerate(steps):
            sources.append(f"LATERAL (SELECT\n    {_select_list(step)}) AS step{index}")
    columns = {name: f"CASE WHEN {VALID} THEN {value} END" for name, value in values.items()}
    return _select(sql, columns, sources)


def _by_json(sql: SqlDialect, source: str, steps: Sequence[Step], values: Mapping[str, str]) -> str:
    """SQLite has no LATERAL, and a subquery gives one value, so that one holds all the outputs."""
    # quote() keeps all of a double's digits, which the functions for JSON do not.
    items = [
        f"iif(typeof({value}) = 'text', json_quote({value}), quote({value}))"
        for value in values.values()
    ]
    joined = bracketed(items, "|| ',' ||")
    in_json = _after_steps(steps, f"iif({VALID}, '[[' || {joined} || ']]', '[[]]')")
    columns = {
        name: f"json_extract(scores.value, '$[{index}]')" for index, name in enumerate(values)
    }
    return _select(sql, columns, [source, f"json_each(({in_json})) AS scores"])


def _after_steps(steps: Sequence[Step], columns: str) -> str:
    """An OFFSET keeps an engine from copying a step's expressions to every place that uses them."""
    selects = [f"SELECT\n    {_select_list(steps[0])}"]
    for index, step in enumerate(steps[1:]):
        selects.append(f"SELECT *,\n    {_select_list(step)}\n  FROM step{index}")
    named = [f"step{index} AS ({select} LIMIT 1 OFFSET 0)" for index, select in enumerate(selects)]
    return "WITH " + ",\n  ".join(named) + f"\n  SELECT {columns} FROM step{len(steps) - 1}"


def _select(sql: SqlDialect, columns: Mapping[str, str], sources: Sequence[str]) -> str:
    if all(map(sql.can_quote, columns)):
        added = [f"{value} AS {sql.identifier(name)}" for name, value in columns.items()]
    else:  # names as values, which can be escaped
        pairs = ", ".join(f"{sql.text(name)}, {value}" for name, value in columns.items())
        added = [f"inline(array(named_struct({pairs})))"]
    return "SELECT\n  " + ",\n  ".join(["t.*", *added]) + "\nFROM " + ",\n  ".join(sources)


def _select_list(step: Step) -> str:
    return ",\n    ".join(f"{value} AS {name}" for name, value in step.items())
