"""What a command works with: its flags, its runtime, its input and its output."""

import os
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ldaspark.cli.session import LazySession
from ldaspark.cli.spark_need import writes_table
from ldaspark.engine.spark.inputs import open_catalog_table, open_table
from ldaspark.engine.table import Table
from ldaspark.errors import InputError
from ldaspark.files.listing import partition_value
from ldaspark.files.places import Place, check_apart
from ldaspark.files.publish import Obstacle, check_destination
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.ml.segmented import load_any_model
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.origin import Origin
from ldaspark.store import stored
from ldaspark.store.folders import FileFolder
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.formats.opening import ReadOptions
from ldaspark.tables.names import find_column, has_column

GATE_FAILED = 3  # the exit code


@dataclass(frozen=True)
class Result:
    text: str
    facts: Mapping[str, Any]  # the same for --json
    exit_code: int = 0
    is_verbatim: bool = False  # the text is code, which escaping for a terminal would change


class Job:
    def __init__(self, args: Namespace, session: LazySession) -> None:
        self.args = args
        self.runtime = session.runtime()
        self.empty_columns: list[str] = []  # that an earlier try found to have no value
        self.distrusts_sample = False  # as an earlier try found a cell unlike a file's first rows
        self._session = session
        self._inputs: list[Place] = []  # all that was read so far, which no output may touch

    @cached_property
    def overwrite(self) -> bool:
        """What an earlier attempt of this driver may have written is the job's own."""
        return bool(self.args.overwrite or (self._claim and self._claim.exists()))

    def claim_destination(self) -> None:
        """Once it is known to be free."""
        if self._claim and not self.overwrite:
            self._claim.write(b"")

    @cached_property
    def _claim(self) -> Place | None:
        """YARN keeps this folder from one attempt of a driver to the next, and then deletes it."""
        staging = os.environ.get("SPARK_YARN_STAGING_DIR")
        return self.runtime.locate(staging) / "ldaspark-claim" if staging else None

    def engine(self) -> str:
        if not self.runtime.uses_spark:
            return self.runtime.runner.name
        if self._claim:  # YARN fails a driver of its own that never starts Spark
            self.runtime.spark()
        return "spark"

    def locate(self, path: str) -> Place:
        """With no application on the cluster, for a job that needs no executor."""
        return self._session.locate(path)

    def require(self, *flags: str) -> None:
        """These are not argparse's required flags, as a config file may give them."""
        for flag in flags:
            is_given = bool(getattr(self.args, flag))
            if flag == "input" and self.args.table:
                if is_given:
                    raise InputError("Give --input or --table, not both.")
            elif not is_given:
                raise InputError(
                    f"--{flag} is needed.", f"See ldaspark {self.args.command} --help."
                )

    def open_input(
        self,
        expected: Sequence[str] = (),
        label: str = "label",
        slots: Sequence[str] = (),
        needs_label: bool = True,
    ) -> Table:
        """`expected` names help to find a header, and `label` is the label's unless a flag says."""
        args = self.args
        label = args.label or label
        if args.table:
            opened = open_catalog_table(self.runtime, args.table, args.reader, args.table_version)
        else:
            names = expected if is_position(label) else (label, *expected)
            text = _text_options(args, names, (label,) if needs_label else expected)
            options = ReadOptions(
                text=replace(text, distrusts_sample=self.distrusts_sample),
                filename_label=label if args.label_from_filename else None,
                slots=slots,
                table_version=args.table_version,
            )
            paths = [self._standard_input if path == "-" else path for path in args.input]
            opened = open_table(self.runtime, paths, args.format, args.reader, options)
        self._inputs += opened.places
        return self._partition_of(opened.table) if args.partition else opened.table

    def _partition_of(self, table: Table) -> Table:
        """A day's own files have no such column, and then a table of scores gets it."""
        column, value = self.args.partition
        may_get_it = writes_table(self.args) and not self.args.table
        if has_column(table.columns, column) or not may_get_it:
            return table.only(find_column(table.columns, column, "partition"), value)
        for path in table.file_paths:
            if not _may_be_of(path, column, value, table.columns):
                raise InputError(
                    f"The input has no column {column!r}, and {path} is not of {column}={value}.",
                    "Give that partition's own files, or the name of the input's column.",
                )
        return table

    def load_model(self, path: str, may_be_replaced: bool = False) -> ScoringModel[Any]:
        if may_be_replaced:
            return load_any_model(FileFolder(self.runtime.locate(path)))
        return load_any_model(self._input_folder(path))

    def load_plain_model(self, path: str) -> DiscriminantModel[Any]:
        model = self.load_model(path)
        if not isinstance(model, DiscriminantModel):
            raise InputError(
                f"{path} has a model for each segment, and ldaspark {self.args.command} takes one "
                "model.",
                "In Python, save the one that its modelFor or overall gives.",
            )
        return model

    def load_statistics(self, path: str) -> ClassStatistics:
        return ClassStatistics(stored.load(self._input_folder(path), "statistics").value)

    def destination(self, path: str, obstacle: Obstacle) -> Place:
        """Check, before the work starts, that a result may be written there."""
        place = self.apart_from_inputs(path)
        check_destination(place, self.overwrite, obstacle)
        self.claim_destination()
        return place

    def stored_destination(self, path: str, kind: str) -> Place:
        """The same for a "model" or "statistics"."""
        place = self.apart_from_inputs(path)
        FileFolder(place).check_destination(kind, self.overwrite)
        self.claim_destination()
        return place

    def save(self, value: ScoringModel[Any] | ClassStatistics, place: Place) -> None:
        writer = value.write()
        if self.runtime.uses_spark:
            writer.session(self.runtime.spark())
        if self.overwrite:
            writer.overwrite()
        writer.save(place.uri)

    def apart_from_inputs(self, path: str) -> Place:
        place = self.runtime.locate(path)
        check_apart(place, self._inputs)
        return place

    def _input_folder(self, path: str) -> FileFolder:
        place = self.runtime.locate(path)
        self._inputs.append(place)
        return FileFolder(place)

    @cached_property
    def _standard_input(self) -> str:
        """A copy on disk, since a job reads its input more than once."""
        folder = self._session.enter_context(tempfile.TemporaryDirectory(prefix="ldaspark-"))
        path = f"{folder}/stdin"
        with open(path, "wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return f"file:{path}"


def _may_be_of(path: str, column: str, value: str, columns: Sequence[str]) -> bool:
    """Whether the file's folders name this value, or do not split its table at all."""
    folders = path.split("/")[:-1]
    named = dict(partition_value(folder) for folder in folders if "=" in folder)
    own = [found for key, found in named.items() if key.lower() == column.lower()]
    if own:
        return own[-1] == value
    is_split = any(has_column(columns, key) for key in named)
    return not is_split or value in [*folders, *named.values()]


def reader_facts(origin: Origin) -> dict[str, str | None]:
    return {"reader": origin.get("reader"), "reader_reason": origin.get("reader_reason")}


def is_position(label: str) -> bool:
    """Whether --label gives the column's place, unless a column has that name."""
    return label == "last" or label.isdecimal()


def _text_options(args: Namespace, expected: Sequence[str], sought: Sequence[str]) -> TextOptions:
    return TextOptions(
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
        header=None if args.header is None else args.header == "yes",
        skip_lines=args.skip_lines or 0,
        header_is_next=args.header == "yes" and args.skip_lines is not None,
        multiline=bool(args.multiline),
        sheet=args.sheet,
        also_missing=tuple(args.missing),
        not_missing=tuple(args.not_missing),
        expected=tuple(expected),
        sought=tuple(sought),
    )
