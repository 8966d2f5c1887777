"""S3 through pyarrow, where Hadoop's settings are all known to be honoured or harmless."""

import os
import re
from collections.abc import Mapping
from functools import cache

from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError

_OPTIONS = {
    "access.key": "access_key",
    "secret.key": "secret_key",
    "session.token": "session_token",
    "endpoint": "endpoint_override",
    "endpoint.region": "region",
}
# These change how fast objects are read or how they are written, but never which, or as whom.
_HARMLESS = re.compile(
    r"path\.style\.access|connection\..*|(threads|attempts|retry|multipart|committer|vectored|"
    r"prefetch|input|readahead|experimental\.input|fast|buffer|block|paging|directory\.marker|"
    r"change\.detection|create|downgrade|multiobjectdelete)\..*|max\.total\.tasks|bucket\.probe|"
    r"impl\.disable\.cache"
)
_BY_KEYS = {"SimpleAWSCredentialsProvider", "TemporaryAWSCredentialsProvider"}
_BY_DEFAULT = {"DefaultAWSCredentialsProviderChain", "DefaultCredentialsProvider"}


def open_s3(bucket: str, settings: Mapping[str, str] | None) -> fs.S3FileSystem:
    """By Hadoop's settings or, if there is no session, by AWS's own variables and files."""
    options = s3_options(bucket, settings)
    plain = str(options.get("endpoint_override")).startswith("http://")
    return fs.S3FileSystem(scheme="http" if plain else "https", **options)


def s3_options(bucket: str, settings: Mapping[str, str] | None) -> dict[str, str | bool]:
    variable = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    own = {"endpoint": variable or ""} if settings is None else _settings_for(bucket, settings)
    options: dict[str, str | bool] = {_OPTIONS[k]: own[k] for k in _OPTIONS if own.get(k)}
    if (endpoint := own.get("endpoint")) and "://" not in endpoint:
        scheme = "http" if own.get("connection.ssl.enabled") == "false" else "https"
        options["endpoint_override"] = f"{scheme}://{endpoint}"
    if variable and not endpoint:
        raise ScanUnavailableError("AWS_ENDPOINT_URL is set, but fs.s3a.endpoint is not")

    listed = own.get("aws.credentials.provider", "").split(",")
    providers = {name.strip().rpartition(".")[2] for name in listed} - {""}
    if providers == {"AnonymousAWSCredentialsProvider"} and "access_key" not in options:
        options["anonymous"] = True
    elif not providers <= (_BY_KEYS if "access_key" in options else _BY_DEFAULT):
        raise ScanUnavailableError(
            "fs.s3a.aws.credentials.provider names a provider that only Hadoop has"
        )
    if "region" not in options:
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        named = re.search(r"s3[.-]([a-z]{2}-[a-z-]+-\d)\.", endpoint or "")
        options["region"] = (
            named[1] if named else (region or "us-east-1") if endpoint else _region_of(bucket)
        )
    return options


def _settings_for(bucket: str, settings: Mapping[str, str]) -> dict[str, str]:
    """The bucket's own win. Only keys are ever named, as values may be secrets."""
    found = {}
    for key in sorted(settings, key=lambda key: key.startswith("fs.s3a.bucket.")):
        name = key.removeprefix(f"fs.s3a.bucket.{bucket}.").removeprefix("fs.s3a.")
        is_others = name.startswith("bucket.") and name != "bucket.probe"
        is_stock = key.endswith(".impl") and settings[key].startswith("org.apache.hadoop.fs.s3a.")
        if (
            is_others
            or is_stock
            or not key.startswith(("fs.s3", "hadoop.security.credential.provider"))
        ):
            continue
        if not (
            name in _OPTIONS or name == "aws.credentials.provider" or _HARMLESS.fullmatch(name)
        ):
            raise ScanUnavailableError(f"only Hadoop honours the setting {key}")
        found[name] = settings[key]
    return found


@cache
def _region_of(bucket: str) -> str:
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError as error:
        raise (
            InputError(f"The bucket {bucket} does not exist.")
            if "not found" in str(error)
            else error
        ) from None
