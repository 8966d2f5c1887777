"""pyarrow's file system for a path, by Hadoop's rules and settings."""

import os
import re
from collections.abc import Callable
from typing import TypeAlias

from pyarrow import fs

from ldaspark.errors import InputError

Setting: TypeAlias = Callable[[str], str | None]  # reads one of Hadoop's


class ScanUnavailableError(InputError):
    """The direct scan cannot give what Spark's reader would."""

    @property
    def reason(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return f"The direct scan cannot be used: {self.reason}. Use Spark's reader."


def open_file_system(uri: str, setting: Setting = lambda _: None) -> tuple[fs.FileSystem, str]:
    """The file system, and the path on it."""
    scheme, rest = split_scheme(uri)
    if not scheme and not (default := setting("fs.defaultFS") or "file:").startswith("file:"):
        if not uri.startswith("/"):
            raise ScanUnavailableError(f"{uri} is relative to a home folder on {default}")
        scheme, rest = split_scheme(default.rstrip("/") + uri)
    if scheme in ("", "file"):
        path = re.sub(r"^//[^/]*", "", rest) if scheme else os.path.expanduser(rest)
        return fs.LocalFileSystem(), os.path.abspath(path)
    authority, _, path = rest.lstrip("/").partition("/")
    try:
        if scheme in ("s3", "s3a", "s3n"):
            return _s3(setting), f"{authority}/{path}".rstrip("/")
        system, root = fs.FileSystem.from_uri(f"{scheme}://{authority}/")
    except (OSError, ValueError, ImportError, NotImplementedError) as error:
        raise ScanUnavailableError(f"pyarrow cannot open {scheme}:// ({error})") from None
    return system, f"{root.rstrip('/')}/{path}".rstrip("/")


def split_scheme(uri: str) -> tuple[str, str]:
    match = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]+):(/.*)", uri, re.DOTALL)
    return (match[1].lower(), match[2]) if match else ("", uri)


def escaped(path: str) -> str:
    """As a Hadoop glob that matches only itself."""
    return re.sub(r"([*?\[\]{}\\])", r"\\\1", path)


def _s3(setting: Setting) -> fs.FileSystem:
    keys = {
        "access_key": "access.key",
        "secret_key": "secret.key",
        "session_token": "session.token",
        "endpoint_override": "endpoint",
        "region": "endpoint.region",
    }
    options = {option: setting(f"fs.s3a.{key}") for option, key in keys.items()}
    plain = setting("fs.s3a.connection.ssl.enabled") == "false"
    given = {option: value for option, value in options.items() if value}
    return fs.S3FileSystem(scheme="http" if plain else "https", **given)
