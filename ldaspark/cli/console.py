"""What the terminal shows: progress and warnings on standard error, tables for people."""

import logging
import math
import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TextIO
from unicodedata import east_asian_width

import numpy as np
from pyspark import SparkContext

from ldaspark.engine.spark.failures import text_of
from ldaspark.errors import DataWarning, Notice

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_CLEAR_LINE = "\r\x1b[K"


def say(message: str) -> None:
    """Write a line to standard error."""
    line = printable(message)
    # spark-submit merges Python's two streams into its standard output, but not the JVM's.
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        with suppress(Exception):
            SparkContext._ensure_initialized()
            SparkContext._jvm.System.err.println(line)  # type: ignore[union-attr]
            return
    _write(sys.stderr, _CLEAR_LINE + line if sys.stderr.isatty() else line)


def show(result: str) -> None:
    """Write to standard output."""
    _write(sys.stdout, result)


def _write(stream: TextIO, line: str) -> None:
    try:
        print(line, file=stream, flush=True)
    except BrokenPipeError:  # its reader has had enough; Python would try again on leaving
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def printable(text: str) -> str:
    """Names come from the data, and must not be able to steer the terminal."""
    text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def messages(quiet: bool, warned: list[str]) -> Iterator[None]:
    """Show ldaspark's log as progress, and its warnings as plain lines. `warned` gets those too."""
    log = logging.getLogger("ldaspark")
    handler = _Handler()
    level = log.level
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = partial(_show_warning, warned)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _show_warning(
    warned: list[str], message: Warning | str, category: type[Warning], *_: Any, **__: Any
) -> None:
    if category is Notice:
        say(str(message))
    else:
        say(f"warning: {message}")
        warned.append(str(message))


@contextmanager
def task_meter(progress: Callable[[], tuple[int, int]]) -> Iterator[None]:
    """Count finished tasks on a terminal's last line, or in a log once a minute."""
    is_terminal = sys.stderr.isatty()
    started = time.monotonic()
    stopped = threading.Event()

    def watch() -> None:
        with suppress(Exception):  # Spark may stop between two looks
            while not stopped.wait(0.5 if is_terminal else 60):
                done, total = progress()
                seconds = time.monotonic() - started
                line = f"  {done} of {total} tasks, {seconds:.0f} s" if total else ""
                if is_terminal:
                    _replace_last_line(line)
                elif line:
                    say(line)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join(2)
        if is_terminal:
            _replace_last_line("")


def _replace_last_line(line: str) -> None:
    print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)


def root_cause(error: Exception) -> str:
    """The innermost message of a Java or Python failure, without its stack."""
    text = text_of(error)
    causes = re.findall(r"(?m)^(?:Caused by: |: )?([\w.$]*(?:Error|Exception)\b.*)", text)
    cause = causes[-1] if causes else f"{type(error).__name__}: {text}".splitlines()[0]
    return cause[:500]


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int = 30) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    shown = [header, *rows[:most]]
    widths = [max(map(_width, column)) for column in zip(*shown, strict=True)]
    lines = []
    for row in shown:
        cells: list[str] = []
        for cell, width in zip(row, widths, strict=True):
            padding = " " * (width - _width(cell))
            cells.append(padding + cell if cells else cell + padding)
        lines.append("  " + "  ".join(cells).rstrip())
    if len(rows) > most:
        lines.append(f"  ... and {len(rows) - most:,} more")
    return "\n".join(lines)


def plain(value: Any) -> Any:
    """A value that JSON can hold: whole numbers without a fraction, and null for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def _width(text: str) -> int:
    return sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text)
