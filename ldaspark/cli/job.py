"""What a command works with: its flags, Spark, its input and its output."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyspark.sql import SparkSession

import ldaspark
from ldaspark.cli.inputs import Input, InputOptions, open_files, open_table
from ldaspark.cli.session import LazySession
from ldaspark.engine.writing import check_apart
from ldaspark.errors import InputError
from ldaspark.files.places import Place, locate
from ldaspark.files.publish import Obstacle, check_destination
from ldaspark.store import folders, stored
from ldaspark.tables.text.options import TextOptions


@dataclass(frozen=True)
class Result:
    text: str
    facts: Mapping[str, Any]  # the same for --json
    exit_code: int = 0


GATE_FAILED = 3


class Job:
    def __init__(self, args: Namespace, session: LazySession) -> None:
        self.args, self._session = args, session
        self._inputs: list[Place] = []

    @property
    def spark(self) -> SparkSession:
        return self._session.spark

    def require(self, *flags: str) -> None:
        """These are not argparse's required flags, as a config file may give them."""
        for flag in flags:
            if flag == "input" and self.args.input and self.args.table:
                raise InputError("Give --input or --table, not both.")
            if not (getattr(self.args, flag) or (flag == "input" and self.args.table)):
                raise InputError(f"--{flag} is needed. See ldaspark {self.args.command} --help.")

    def open_input(
        self, expected: Sequence[str] = (), label: str = "label", slots: Sequence[str] = ()
    ) -> Input:
        """`expected` names help to find a header, and `label` is the label's unless a flag says."""
        args = self.args
        label = args.label or label
        text = TextOptions(
            encoding=args.encoding,
            delimiter=args.delimiter,
            decimal=args.decimal,
            header=args.header and args.header == "yes",
            skip_lines=args.skip_lines,
            multiline=bool(args.multiline),
            sheet=args.sheet,
            also_missing=tuple(args.missing),
            not_missing=tuple(args.not_missing),
            expected=(label, *expected),
        )
        options = InputOptions(
            args.format, args.reader, label if args.label_from_filename else None, text, slots
        )
        source = (
            open_table(self.spark, args.table)
            if args.table
            else open_files(self.spark, args.input, options)
        )
        self._inputs += source.places
        return source

    def load(self, path: str, kind: str) -> Any:
        """A stored model of any method, or stored statistics."""
        place = locate(path, self.spark)
        self._inputs.append(place)
        content = stored.load(folders.FileFolder(place), kind)
        return getattr(ldaspark, content.class_name)._restore(content)

    def destination(self, path: str, holds: str | Obstacle) -> Place:
        """Check, before the work starts, that a result of this kind may be written there."""
        place = locate(path, self.spark)
        check_apart(place, self._inputs)
        obstacle = partial(folders.obstacle, holds) if isinstance(holds, str) else holds
        check_destination(place, bool(self.args.overwrite), obstacle)
        return place

    def save(self, value: Any, place: Place) -> None:
        writer = value.write().session(self.spark)
        (writer.overwrite() if self.args.overwrite else writer).save(place.uri)
