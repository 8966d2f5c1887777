"""pyarrow's file system for a path, by Hadoop's rules and settings."""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.s3 import open_s3

S3_SCHEMES = ("s3", "s3a", "s3n")
# pyarrow opens these schemes by a configuration of its own.
_HADOOP_PREFIXES = {
    "gs": ("fs.gs.", "google."),
    "abfs": ("fs.azure.",),
    "abfss": ("fs.azure.",),
    "hdfs": ("dfs.",),
}


FileSystems: TypeAlias = dict[tuple[str, str], fs.FileSystem]  # by scheme and authority


class Uri(NamedTuple):
    scheme: str
    authority: str  # a host or a bucket
    path: str  # absolute


def open_file_system(
    uri: str, settings: Mapping[str, str] | None = None
) -> tuple[fs.FileSystem, str]:
    """The file system, and the path on it.

    `settings` are those of a session that differ from Hadoop's defaults. With them, the file system
    must be the very one that Spark would read.
    """
    scheme, authority, path = resolve_uri(uri, settings)
    if scheme == "file":
        return fs.LocalFileSystem(), path
    if scheme in S3_SCHEMES:
        return open_s3(authority, settings), f"{authority}{path}".rstrip("/")
    for key in settings or ():
        if key.startswith(_HADOOP_PREFIXES.get(scheme, ())):
            raise ScanUnavailableError(f"only Hadoop honours the setting {key}")
    try:
        system, root = fs.FileSystem.from_uri(f"{scheme}://{authority}/")
    except (OSError, ValueError, ImportError, NotImplementedError) as error:
        raise ScanUnavailableError(f"pyarrow cannot open {scheme}:// ({error})") from None
    return system, f"{root.rstrip('/')}{path}".rstrip("/")


def resolve_uri(uri: str, settings: Mapping[str, str] | None = None) -> Uri:
    """Fill in what a path leaves out, from Hadoop's default file system."""
    default_scheme, default_rest = split_scheme((settings or {}).get("fs.defaultFS", "file:///"))
    scheme, rest = split_scheme(uri)
    if not scheme and default_scheme == "file":
        return Uri("file", "", os.path.abspath(os.path.expanduser(rest)))
    if not rest.startswith("/"):
        raise ScanUnavailableError(f"{uri} is relative to a home folder on {default_scheme}:")
    refuse_credentials(uri)
    authority, path = _split_authority(rest) if scheme else ("", rest)
    if scheme == "file":
        return Uri("file", "", os.path.abspath(path))
    if scheme in ("", default_scheme) and not authority:
        default_authority, _ = _split_authority(default_rest)
        return Uri(default_scheme, default_authority, path)
    return Uri(scheme, authority, path)


def refuse_credentials(uri: str) -> None:
    """Refuse scheme://user:secret@host, before any message or record can repeat it."""
    if re.match(r"[a-zA-Z][\w+.-]+://[^/:@]*:(?!\d+/)[^@]*@", uri):
        raise InputError(
            f"A path on {uri.partition(':')[0]}:// holds credentials, which would show in logs.",
            "Give them in Spark's settings or the environment.",
        )


def _split_authority(rest: str) -> tuple[str, str]:
    if not rest.startswith("//"):
        return "", rest
    authority, slash, path = rest[2:].partition("/")
    return authority, slash + path


def split_scheme(uri: str) -> tuple[str, str]:
    """The scheme, which may be empty, and what follows its colon."""
    match = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]+):(/.*)", uri, re.DOTALL)
    return (match[1].lower(), match[2]) if match else ("", uri)


def glob_escaped(path: str) -> str:
    """As a Hadoop glob that matches only itself."""
    return re.sub(r"([*?\[\]{}\\])", r"\\\1", path)
