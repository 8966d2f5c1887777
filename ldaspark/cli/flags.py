"""The groups of flags that several commands share."""

from argparse import SUPPRESS, ArgumentParser, _ActionsContainer
from typing import Any

from ldaspark.cli import flag_values
from ldaspark.tables.formats.opening import FORMATS


def add_switch(parser: _ActionsContainer, flag: str, help: str, **options: Any) -> None:
    """A flag without a value. Its twin --no-FLAG overrides a config file, and is not listed."""
    options.setdefault("default", None)
    switch = parser.add_argument(flag, action="store_true", help=help, **options)
    twin = f"--no-{flag.removeprefix('--')}"
    parser.add_argument(
        twin, action="store_false", dest=switch.dest, default=SUPPRESS, help=SUPPRESS
    )


def add_overwrite(parser: ArgumentParser) -> None:
    add_switch(parser, "--overwrite", "replace an earlier result")


def add_running(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--config", metavar="FILE.toml", help="defaults for these flags; flags win")
    add_switch(group, "--json", "print one JSON object, not a summary")
    group.add_argument(
        "--result-file",
        metavar="PATH",
        help="write that object there too, last of all, with the warnings and the exit code",
    )
    add_switch(group, "--quiet", "show no progress")
    add_switch(group, "--verbose", "show Spark's log and stack traces")
    group.add_argument("--master", help="run on Spark with this master, such as local[*]")
    group.add_argument(
        "--conf",
        action="append",
        default=[],
        type=flag_values.key_value,
        metavar="KEY=VALUE",
        help="a Spark setting",
    )


def add_input(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    add = group.add_argument
    add(
        "--input",
        nargs="+",
        action="extend",
        metavar="PATH",
        help="files, folders or globs, or - for standard input",
    )
    add("--table", help="a catalog table, in place of --input")
    add(
        "--label",
        "--label-col",
        metavar="COL",
        help="the class: a name, a position from 1, or last",
    )
    add_switch(group, "--label-from-filename", "each file holds one class")
    formats = (*FORMATS, "delta", "iceberg", "hudi")
    add(
        "--format",
        choices=formats,
        metavar="FORMAT",
        help=f"by default detected: {', '.join(formats)}. csv is any delimited text or workbook",
    )
    add("--reader", choices=("auto", "direct", "spark"), default="auto", help="for Parquet and ORC")
    add(
        "--table-version",
        type=flag_values.whole_number,
        metavar="N",
        help="of a Delta table, or an Iceberg table's snapshot; by default the latest",
    )
    add(
        "--partition",
        type=flag_values.key_value,
        metavar="COL=VALUE",
        help="only these rows, such as a day's. Scores that go to a table replace only these",
    )


def add_text_input(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("text input, where detection needs help")
    add = group.add_argument
    add(
        "--delimiter",
        type=flag_values.delimiter,
        metavar="CHAR",
        help="one character, or tab, or space for runs of spaces",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    add("--header", choices=("yes", "no"), help="whether a row names the columns")
    add(
        "--skip-lines",
        type=flag_values.whole_number,
        metavar="N",
        help="lines to ignore at each file's top",
    )
    add_switch(group, "--multiline", "quoted fields may hold line breaks")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    _add_names(group, "--missing", help="more spellings of a missing value")
    _add_names(group, "--not-missing", help="real values, such as a class NA")
    add_switch(group, "--text-label", "labels are text even if they look numeric")


def add_rows(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("rows")
    group.add_argument("--weight", "--weight-col", metavar="COL", help="a column of row weights")
    group.add_argument(
        "--max-invalid",
        type=flag_values.share,
        default=0.1,
        metavar="SHARE",
        help="refuse if more rows are skipped (10%%)",
    )


def add_columns(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("columns")
    group.add_argument(
        "--features",
        "--features-cols",
        "--features-col",
        type=flag_values.name_list,
        metavar="A,B",
        help="by default, all numeric columns",
    )
    _add_names(group, "--exclude", "--exclude-cols", help="columns that are not features")
    _add_names(
        group,
        "--categorical",
        "--categorical-cols",
        help="columns to one-hot encode, or auto for all text but ids and free text",
    )
    _add_names(
        group, "--date-cols", help="dates whose weekday, month and hour count, or auto for all"
    )
    add_switch(group, "--many-classes", "accept a label that looks like an id")


def _add_names(group: _ActionsContainer, *flags: str, help: str) -> None:
    group.add_argument(*flags, type=flag_values.name_list, default=[], metavar="A,B", help=help)
