"""What ldaspark raises and warns with."""

import csv
import inspect
import io
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from shlex import quote
from typing import Any

_quiet = ContextVar("quiet", default=False)
_OWN_PACKAGES = ("ldaspark", "pyspark", "contextlib", "functools")  # on the way from a user's call


class InputError(ValueError):
    """A fault in the data or the params. The message names the cause; a retry will not help.

    Attributes:
        cause: what is wrong.
        remedy: what to do about it, or an empty text. The message is both. For a fault that
            Spark's executors find while they score, the cause is the whole message.

    >>> try:
    ...     LinearDiscriminantAnalysis().setParams(shrinkge=0.1)
    ... except InputError as error:
    ...     print(error.remedy)
    Did you mean shrinkage?
    """

    def __init__(self, cause: str = "", remedy: str = "") -> None:
        self.cause = cause
        self.remedy = remedy.strip()
        super().__init__(f"{cause} {self.remedy}" if self.remedy else cause)

    def __reduce__(self) -> tuple[Any, ...]:
        """Not by the constructor, since each kind takes other arguments."""
        return ValueError.__new__, (type(self), *self.args), vars(self)


class LimitError(InputError):
    """There are more classes, levels, features or digits than can be held."""


class ScanUnavailableError(InputError):
    """The direct scan cannot give what Spark's reader would."""

    def __init__(self, reason: str | None) -> None:
        super().__init__(f"The direct scan cannot be used: {reason}.", "Use Spark's reader.")
        self.reason = str(reason)


class DataWarning(UserWarning):
    """Something in the data that ldaspark worked around, and that its owner should know.

    It points at the line that called ldaspark. To make such things errors:

    >>> import warnings
    >>> warnings.simplefilter("error", DataWarning)
    """


class Notice(DataWarning):
    """One that is to be expected, which the jobs print as a plain line."""


def warn(message: str, category: type[DataWarning] = DataWarning) -> None:
    if _quiet.get():
        return
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def progress(message: str) -> None:
    if not _quiet.get():
        logging.getLogger("ldaspark").info(message)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the messages of trial fits. Unlike `catch_warnings`, this is safe in threads."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def require(holds: bool, param: str, value: object, expected: str) -> None:
    """Refuse a param's value with "`param` must be `expected`", unless the condition holds."""
    if not holds:
        raise InputError(f"{param} must be {expected}, not {value!r}.")


def require_instance(argument: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        raise InputError(f"{argument} must be a {expected.__name__}, not a {type(value).__name__}.")


def require_one_of(param: str, value: object, *choices: object) -> None:
    require(value in choices, param, value, " or ".join(map(repr, choices)))


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message: ``'a', 'b' and 3 more``."""
    quoted = [repr(item) for item in items]
    shown = ", ".join(quoted[:most])
    return shown if len(quoted) <= most else f"{shown} and {len(quoted) - most:,} more"


def counted(number: float, noun: str) -> str:
    """``1 row``, ``2,000 rows``, ``3 classes``."""
    plural = noun + ("es" if noun.endswith("s") else "s")
    return f"{number:,.0f} {noun if number == 1 else plural}"


def spelling_hint(name: str, known: Iterable[str]) -> str:
    """`` Did you mean x?`` for the known name that is nearest, or nothing if none is near."""
    near = get_close_matches(name, list(known), n=1)
    return f" Did you mean {near[0]}?" if near else ""


def as_csv_line(names: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


def as_flag(names: Iterable[str]) -> str:
    """Names as the value of a flag such as --exclude, ready for a shell."""
    return quote(as_csv_line(names))


def flag_of(param: str) -> str:
    return "--" + re.sub("[A-Z]", lambda capital: "-" + capital[0].lower(), param)
