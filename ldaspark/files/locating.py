"""From a path to its place: by pyarrow's rules, or as Spark would open it."""

import errno
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.places import Place
from ldaspark.files.s3 import names_its_identity, open_s3
from ldaspark.files.systems import S3_SCHEMES, refuse_credentials, resolve_uri

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Locate: TypeAlias = Callable[[str], Place]


class UnknownSchemeError(InputError):
    """Spark has no connector for it."""


def locate(path: str | os.PathLike[str], spark: "SparkSession | None" = None) -> Place:
    """Where a path points: by Hadoop's rules in a classic session, else by pyarrow's."""
    uri = os.fspath(path)
    check_path(uri)
    if spark is not None:
        configuration = spark._jsparkSession.sessionState().newHadoopConf()
        return locate_by_hadoop(uri, spark.sparkContext._jvm, configuration)
    try:
        return locate_by_pyarrow(uri)
    except ScanUnavailableError as error:
        raise InputError(f"{uri} cannot be opened without Spark: {error.reason}.") from None


def check_path(uri: str) -> None:
    if not uri:
        raise InputError("A path is empty.")
    refuse_credentials(uri)


def locate_for_scan(uri: str, settings: Mapping[str, str], by_hadoop: Locate) -> Place:
    """A place that executors read as Spark would, and as the same user.

    `settings` are those of a session that differ from Hadoop's defaults.
    """
    with suppress(ScanUnavailableError):
        return locate_without_hadoop(uri, settings)
    try:
        return by_hadoop(uri)
    except UnknownSchemeError:
        return locate_by_pyarrow(uri, settings)


def locate_without_hadoop(uri: str, settings: Mapping[str, str]) -> Place:
    """Only where pyarrow surely opens what Hadoop would; otherwise `ScanUnavailableError`."""
    scheme, authority, _ = resolve_uri(uri, settings)
    if scheme == "file" or (scheme in S3_SCHEMES and names_its_identity(authority, settings)):
        return locate_by_pyarrow(uri, settings)
    raise ScanUnavailableError(f"only Hadoop knows as whom Spark reads {scheme}://")


def locate_by_pyarrow(uri: str, settings: Mapping[str, str] | None = None) -> Place:
    """Or `ScanUnavailableError`. With a session's `settings`, it honours those of S3."""
    scheme, authority, path = resolve_uri(uri, settings)
    if scheme == "file":
        return Place(fs.LocalFileSystem(), path, scheme)
    if scheme in S3_SCHEMES:
        return Place(open_s3(authority, settings), f"{authority}{path}".rstrip("/"), scheme)
    try:
        system, root = fs.FileSystem.from_uri(f"{scheme}://{authority}/")
    except (OSError, ValueError, ImportError, NotImplementedError) as error:
        raise ScanUnavailableError(f"pyarrow cannot open {scheme}:// ({error})") from None
    return Place(system, f"{root.rstrip('/')}{path}".rstrip("/"), scheme, authority)


def locate_by_hadoop(uri: str, jvm: Any, configuration: Any) -> Place:
    from ldaspark.files.hadoop import open_by_hadoop  # it needs py4j, which `load` does not

    with suppress(ScanUnavailableError):  # Hadoop cannot parse every local name, such as a:b
        resolved = resolve_uri(uri, {"fs.defaultFS": configuration.get("fs.defaultFS")})
        if resolved.scheme == "file":
            return Place(fs.LocalFileSystem(), resolved.path)
    try:
        system, qualified = open_by_hadoop(uri, jvm, configuration)
    except OSError as error:
        is_misspelled = re.search("IllegalArgument|URISyntax", str(error))
        if error.errno != errno.EPROTONOSUPPORT and not is_misspelled:
            raise  # the store failed, so a retry may help
        kind = InputError if is_misspelled else UnknownSchemeError
        raise kind(f"Spark cannot open the file system of {uri}: {error.strerror}") from None
    return Place(system, qualified)
