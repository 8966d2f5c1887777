"""Score a table with a saved model, keeping every row."""

from argparse import ArgumentParser
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from ldaspark.cli import flag_values, flags
from ldaspark.cli.columns import table_for_model
from ldaspark.cli.job import Job, Result
from ldaspark.cli.param_flags import add_params, given_params
from ldaspark.cli.spark_need import writes_table
from ldaspark.engine.extra_outputs import ContributionMap, Reasons
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.score_tables import TABLE_FORMATS, ScoreTable
from ldaspark.engine.table import ScoredBatches, Table
from ldaspark.engine.table_data import tally_of
from ldaspark.engine.writing import format_for, scores_obstacle, write_scores
from ldaspark.errors import InputError, counted, require, warn
from ldaspark.features.decoding.blocks import Tally
from ldaspark.features.decoding.unfamiliar import (
    unfamiliar_counts,
    warn_of_unfamiliar,
    warn_of_words,
)
from ldaspark.features.layout import RARE_LEVEL
from ldaspark.ml.access import bound_scorer, extra_output, model_state
from ldaspark.ml.options import OUTPUT_PARAMS
from ldaspark.ml.origin import now, versions
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.tables.names import backquoted, has_column
from ldaspark.tables.output import RowCounts

USAGE = "--model DIR --input PATH... --output PATH"
EXAMPLES = """
  ldaspark transform --model model --input penguins.csv --output scores.csv --single-file
  ldaspark transform --model model --input penguins.csv --output scores --keep island
"""

_OUTPUT_PARAMS = [*OUTPUT_PARAMS.values(), "top", "coverage"]
_DECISION_PARAMS = ["priors", "costs", "thresholds"]


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR", help="a saved model")
    add("--output", metavar="PATH", help="a folder of Parquet, or of .csv or .jsonl if so named")
    add(
        "--output-format",
        choices=("parquet", "jsonl", "json", "csv", *TABLE_FORMATS),
        help="in place of the extension, or that of a new table",
    )
    add("--output-table", metavar="NAME", help="a Delta or Iceberg table, in place of --output")
    flags.add_switch(parser, "--single-file", "write one file, for a small result")
    add(
        "--keep",
        type=flag_values.name_list,
        metavar="A,B",
        help="columns to pass through; by default all",
    )
    add(
        "--reasons",
        type=int,
        metavar="N",
        help="add the column reasons, with each row's N largest contributions",
    )
    flags.add_overwrite(parser)
    flags.add_input(parser)
    add_params(parser, [*_OUTPUT_PARAMS, "projectionOnly", *_DECISION_PARAMS, "handleInvalid"])
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    args = job.args
    if args.output and args.output_table:
        raise InputError("Give --output or --output-table, not both.")
    job.require("model", "input", "output_table" if args.output_table else "output")
    model = job.load_model(args.model)
    rows = table_for_model(job, model, needs_label=False)
    output = _TableOutput(job) if writes_table(args) else _FileOutput(job)
    defaults = {"handleInvalid": "keep"}
    if output.format == "csv":
        defaults["rawPredictionCol"] = ""
    params = given_params(args, type(model))
    model.setParams(**rows.params | defaults | params)

    table = rows.table.as_written() if output.format == "csv" else rows.table
    if args.keep is not None:
        table = table.keep(*args.keep, *output.needed_columns(table))
    record = {
        "model": args.model,
        "inputs": args.input or [args.table],
        "table_version": table.version,
        "params": params,
        "created": now(),
        "versions": versions(),
    }
    table, scorer = bound_scorer(model, table)
    if args.reasons is not None:
        scorer = _with_reasons(scorer, model, args.reasons)
    scored = table.score(scorer)
    counts = output.write(scored, scorer, record)
    layout = scorer.layout
    pools = any(RARE_LEVEL in levels for levels in layout.levels.values())
    may_hide_some = layout.fills or layout.segments or pools or scorer.handle_invalid == "skip"
    tally = tally_of(table, layout) if may_hide_some or counts.unscored_rows else Tally()
    if counts.unscored_rows:
        warn(
            f"{counted(counts.unscored_rows, 'row')} with invalid features got null outputs: "
            f"{tally.faults.describe(with_counts=False)}.{tally.faults.scoring_remedy(layout)}"
        )
    warn_of_words(tally.filled)
    warn_of_unfamiliar(tally.filled, tally.used, model_state(model).layout, model.origin)
    facts = {
        **asdict(counts),
        **unfamiliar_counts(tally.filled),
        "output": output.name,
        "format": output.format,
        "reader": scored.batches.route.reader,
        "reader_reason": scored.batches.route.reason,
    }
    of_partition = f" of {'='.join(args.partition)}" if args.partition else ""
    written = f"{counted(counts.rows, 'row')}{of_partition}"
    return Result(f"Wrote {written} to {output.name} ({output.format}).", facts)


def _with_reasons(scorer: Scorer, model: ScoringModel[Any], count: int) -> Scorer:
    require(count >= 1, "--reasons", count, "at least 1")
    every = extra_output(model, "contributions")
    assert isinstance(every, ContributionMap)
    extras = {**scorer.extras, "reasons": Reasons(every.contributions, count)}
    return replace(scorer, outputs={**scorer.outputs, "reasons": "reasons"}, extras=extras)


class _FileOutput:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._place = job.destination(job.args.output, scores_obstacle)
        self.name = str(self._place)
        self.format = format_for(self._place, job.args.output_format)

    def needed_columns(self, table: Table) -> list[str]:
        return []

    def write(self, scored: ScoredBatches, scorer: Scorer, record: Mapping[str, Any]) -> RowCounts:
        return write_scores(
            scored,
            scorer,
            self._place,
            self.format,
            single_file=bool(self._job.args.single_file),
            overwrite=self._job.overwrite,
            record=record,
        )


class _TableOutput:
    def __init__(self, job: Job) -> None:
        args = job.args
        if args.single_file or args.output_format not in (None, *TABLE_FORMATS):
            raise InputError("A table of scores is of Delta or Iceberg, and is no single file.")
        if args.output and args.output_format != "delta":
            raise InputError("An Iceberg table is written by its name.", "Pass --output-table.")
        name = args.output_table or f"delta.{backquoted(job.apart_from_inputs(args.output).uri)}"
        self._job = job
        self._table = ScoreTable(job.runtime.spark(), name, args.output_format, args.partition)
        self.name = args.output_table or args.output
        self.format = "table"  # until it is written

    def needed_columns(self, table: Table) -> list[str]:
        partition = self._table.partition
        return [partition[0]] if partition and has_column(table.columns, partition[0]) else []

    def write(self, scored: ScoredBatches, scorer: Scorer, record: Mapping[str, Any]) -> RowCounts:
        self._table.check(scored, self._job.overwrite)
        self._job.claim_destination()
        counts = self._table.write(scored)
        self.format = self._table.stored_format()
        return counts
