"""pyarrow's file system for a path, by Hadoop's rules and settings."""

import os
import re
from collections.abc import Mapping

from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.s3 import open_s3

S3_SCHEMES = ("s3", "s3a", "s3n")
# pyarrow opens these schemes by a configuration of its own.
_SETTINGS_OF = {
    "gs": r"fs\.gs\.|google\.",
    "abfs": r"fs\.azure\.",
    "abfss": r"fs\.azure\.",
    "hdfs": r"dfs\.",
}


def open_file_system(
    uri: str, settings: Mapping[str, str] | None = None
) -> tuple[fs.FileSystem, str]:
    """The file system, and the path on it.

    `settings` are those of a session that differ from Hadoop's defaults. With them, the file system
    must be the very one that Spark would read.
    """
    scheme, authority, path = resolve(uri, settings)
    if scheme == "file":
        return fs.LocalFileSystem(), path
    if scheme in S3_SCHEMES:
        return open_s3(authority, settings), f"{authority}{path}".rstrip("/")
    if others := [key for key in settings or () if re.match(_SETTINGS_OF.get(scheme, "$^"), key)]:
        raise ScanUnavailableError(f"only Hadoop honours the setting {others[0]}")
    try:
        system, root = fs.FileSystem.from_uri(f"{scheme}://{authority}/")
    except (OSError, ValueError, ImportError, NotImplementedError) as error:
        raise ScanUnavailableError(f"pyarrow cannot open {scheme}:// ({error})") from None
    return system, f"{root.rstrip('/')}{path}".rstrip("/")


def resolve(uri: str, settings: Mapping[str, str] | None = None) -> tuple[str, str, str]:
    """The scheme, the authority and the absolute path, with Hadoop's default file system."""
    default_scheme, default = split_scheme((settings or {}).get("fs.defaultFS", "file:///"))
    scheme, rest = split_scheme(uri)
    if not scheme and default_scheme == "file":
        return "file", "", os.path.abspath(os.path.expanduser(rest))
    if not rest.startswith("/"):
        raise ScanUnavailableError(f"{uri} is relative to a home folder on {default_scheme}:")
    authority, path = _split_authority(rest) if scheme else ("", rest)
    refuse_credentials(uri)
    if scheme == "file":
        return scheme, "", os.path.abspath(path)
    if scheme in ("", default_scheme) and not authority:
        return default_scheme, _split_authority(default)[0], path
    return scheme, authority, path


def refuse_credentials(uri: str) -> None:
    """Before any message or record can repeat them."""
    if re.match(r"[a-zA-Z][\w+.-]+://[^/:@]*:(?!\d+/)[^@]*@", uri):
        raise InputError(
            f"A path on {uri.partition(':')[0]}:// holds credentials, which would show in logs. "
            "Give them in Spark's settings or the environment."
        )


def _split_authority(rest: str) -> tuple[str, str]:
    authority, slash, path = rest[2:].partition("/")
    return (authority, slash + path) if rest.startswith("//") else ("", rest)


def split_scheme(uri: str) -> tuple[str, str]:
    match = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]+):(/.*)", uri, re.DOTALL)
    return (match[1].lower(), match[2]) if match else ("", uri)


def escaped(path: str) -> str:
    """As a Hadoop glob that matches only itself."""
    return re.sub(r"([*?\[\]{}\\])", r"\\\1", path)
