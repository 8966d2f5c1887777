"""What a path says of its file system, by Hadoop's rules."""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

from ldaspark.errors import InputError, ScanUnavailableError

S3_SCHEMES = ("s3", "s3a", "s3n")


class Uri(NamedTuple):
    scheme: str
    authority: str  # a host or a bucket
    path: str  # absolute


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
