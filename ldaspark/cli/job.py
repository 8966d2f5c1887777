"""What a command works with: its flags, Spark, its input and its output."""

import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ldaspark.cli.engine import Engine
from ldaspark.cli.inputs import Input, open_files, open_table
from ldaspark.cli.session import LazySession
from ldaspark.errors import InputError
from ldaspark.files.places import Place, check_apart
from ldaspark.files.publish import Obstacle, check_destination
from ldaspark.ml import access
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.store import folders
from ldaspark.tables.formats import ReadOptions
from ldaspark.tables.text.options import TextOptions


@dataclass(frozen=True)
class Result:
    text: str
    facts: Mapping[str, Any]  # the same for --json
    exit_code: int = 0
    is_verbatim: bool = False  # the text is code, which escaping for a terminal would change


GATE_FAILED = 3


class Job:
    def __init__(self, args: Namespace, session: LazySession) -> None:
        self.args, self.engine, self._session = args, Engine(args, session), session
        self._inputs: list[Place] = []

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
        options = ReadOptions(text, label if args.label_from_filename else None, slots)
        options = replace(options, table_version=args.table_version)
        if args.table and args.table_version is not None:
            raise InputError("--table-version is for a Delta table that --input names.")
        if args.table:
            source = open_table(self.engine, args.table)
        else:
            paths = [self._standard_input if path == "-" else path for path in args.input]
            source = open_files(self.engine, paths, args.format, args.reader, options)
        self._inputs += source.places
        return source

    def load_model(self, path: str) -> DiscriminantModel[Any]:
        return access.load_model(self._stored(path))

    def load_statistics(self, path: str) -> ClassStatistics:
        return access.load_statistics(self._stored(path))

    def destination(self, path: str, holds: str | Obstacle) -> Place:
        """Check, before the work starts, that a result of this kind may be written there."""
        place = self.engine.locate(path)
        check_apart(place, self._inputs)
        if isinstance(holds, str):
            folders.FileFolder(place).check_destination(holds, bool(self.args.overwrite))
        else:
            check_destination(place, bool(self.args.overwrite), holds)
        return place

    def save(self, value: DiscriminantModel[Any] | ClassStatistics, place: Place) -> None:
        writer = (
            value.write().session(self.engine.spark()) if self.engine.uses_spark else value.write()
        )
        (writer.overwrite() if self.args.overwrite else writer).save(place.uri)

    def _stored(self, path: str) -> folders.FileFolder:
        self._inputs.append(place := self.engine.locate(path))
        return folders.FileFolder(place)

    @cached_property
    def _standard_input(self) -> str:
        """A copy on disk, since a job reads its input more than once."""
        folder = self._session.enter_context(tempfile.TemporaryDirectory(prefix="ldaspark-"))
        with open(path := f"{folder}/stdin", "wb") as copy:
            shutil.copyfileobj(sys.stdin.buffer, copy)
        return f"file:{path}"
