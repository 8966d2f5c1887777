"""Finding the user's fault inside a Spark failure, and raising it without the Java stack."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from ldaspark.errors import InputError
from ldaspark.tables.csv.cells import MisfitError

MISSING_PACKAGE = (
    "The executors' Python cannot import {!r}. Install ldaspark there, or ship it: "
    "scripts/package builds ldaspark.zip for spark-submit --py-files, and a whole environment "
    "for --archives. In local mode, set PYSPARK_PYTHON to the driver's Python."
)

_UNREADABLE = "{} cannot be read: it is corrupt, cut short, or unlike the other input files."
# What to look for in a failure's text, and the message for what the pattern's group finds.
_CAUSES = (
    (r"ldaspark\.[\w.]+\.[A-Z]\w*Error: (.+)", "{}"),  # any kind of `InputError`
    (r"(The executors' Python cannot import '.+)", "{}"),
    (r"No module named '(ldaspark|numpy|scipy|pyarrow|pandas)\b", MISSING_PACKAGE),
    (r"MALFORMED_RECORD_IN_PARSING.*?while reading file (\S+?)\.?\s", "{} has a malformed record."),
    (
        r"(?:FAILED_READ_FILE[\w.]*\] Encountered error while reading file"
        r"|Could not read footer for file:?|Malformed ORC file) (?:\w+\{path=)?([^\s;]+?)\.?[\s;]",
        _UNREADABLE,
    ),
    (r"(\S+) is not a Parquet file", _UNREADABLE),
)
# These are the store's failures, and no fault of a file. A retry may mend them.
TRANSIENT = re.compile(
    r"OutOfMemoryError|java\.net\.|Timeout|BlockMissingException|FileNotFoundE|FILE_NOT_EXIST|"
    r"fs\.s3a\.AWS|Status Code: 5\d\d|SlowDown|ServiceUnavailable|AWS Error|"
    r"AccessControlException|AccessDenied|Permission denied|StandbyException|RetriableException|"
    r"SafeModeException|RemoteException|AbfsRestOperation|GoogleJsonResponse|StorageException|"
    r"(?i:HTTP|status|response)[ \w]*:? 5\d\d\b"
)


@contextmanager
def explaining_failures() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        message = _users_fault_in(text_of(error))
        if message is None:
            raise
        is_misfit = re.search(rf"\.(StrayWord|Misfit)Error: {re.escape(message)}", str(error))
        raise (MisfitError if is_misfit else InputError)(message) from None


def text_of(error: Exception) -> str:
    try:
        return str(error)
    except Exception:  # a Java error asks the JVM for its text
        return "Spark's JVM has died, as it does when it runs out of memory"


def _users_fault_in(text: str) -> str | None:
    if TRANSIENT.search(text):
        return None
    for pattern, message in _CAUSES:
        match = re.search(pattern, text)
        if match:
            is_our_message = message == "{}"  # and otherwise it is a URI
            return match[1] if is_our_message else message.format(unquote(match[1]))
    return None


def first_line(error: Exception) -> str:
    for line in str(error).splitlines():
        if "An error occurred while calling" not in line:
            return re.sub(r"\s*SQLSTATE.*", "", line)[:300]
    return type(error).__name__
