"""S3 through pyarrow, where Hadoop's settings are all known to be honoured or harmless."""

import os
import re
from collections.abc import Mapping
from functools import cache

from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError

# Hadoop's settings after "fs.s3a.", with pyarrow's names for them.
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
# Spark copies AWS's variables to these older settings, as well as to those of s3a.
_OLD_KEYS = re.compile(r"fs\.s3n?\.aws(AccessKeyId|SecretAccessKey)")
# Spark 3.5 sets this itself. Hadoop then finds the bucket's region, and pyarrow would not.
_GLOBAL_ENDPOINT = re.compile(r"(https?://)?s3\.amazonaws\.com/?", re.IGNORECASE)
# The credentials providers that pyarrow equals: with keys in the settings, and without.
_BY_KEYS = {"SimpleAWSCredentialsProvider", "TemporaryAWSCredentialsProvider"}
_BY_DEFAULT = {"DefaultAWSCredentialsProviderChain", "DefaultCredentialsProvider"}


def open_s3(bucket: str, settings: Mapping[str, str] | None) -> fs.S3FileSystem:
    """By Hadoop's settings or, if there is no session, by AWS's own variables and files."""
    options = s3_options(bucket, settings)
    is_plain_http = str(options.get("endpoint_override")).startswith("http://")
    return fs.S3FileSystem(scheme="http" if is_plain_http else "https", **options)


def names_its_identity(bucket: str, settings: Mapping[str, str]) -> bool:
    """Otherwise pyarrow looks for credentials in other places than Hadoop, such as ~/.aws."""
    given = _settings_for(bucket, settings)
    return "access.key" in given or "Anonymous" in given.get("aws.credentials.provider", "")


def s3_options(bucket: str, settings: Mapping[str, str] | None) -> dict[str, str | bool]:
    """The arguments of pyarrow's `S3FileSystem`, or `ScanUnavailableError` if none would do."""
    aws_endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if settings is None:
        given = {"endpoint": aws_endpoint or ""}
    else:
        given = _settings_for(bucket, settings)
    if _GLOBAL_ENDPOINT.fullmatch(given.get("endpoint", "")):
        del given["endpoint"]
    options: dict[str, str | bool] = {
        option: given[name] for name, option in _OPTIONS.items() if given.get(name)
    }

    endpoint = given.get("endpoint")
    if aws_endpoint and not endpoint:
        raise ScanUnavailableError("AWS_ENDPOINT_URL is set, but fs.s3a.endpoint is not")
    if endpoint and "://" not in endpoint:
        scheme = "http" if given.get("connection.ssl.enabled") == "false" else "https"
        options["endpoint_override"] = f"{scheme}://{endpoint}"

    class_names = given.get("aws.credentials.provider", "").split(",")
    providers = {name.strip().rpartition(".")[2] for name in class_names} - {""}
    has_keys = "access_key" in options
    if providers == {"AnonymousAWSCredentialsProvider"} and not has_keys:
        options["anonymous"] = True
    elif not providers <= (_BY_KEYS if has_keys else _BY_DEFAULT):
        raise ScanUnavailableError(
            "fs.s3a.aws.credentials.provider names a provider that only Hadoop has"
        )

    if "region" not in options:
        options["region"] = _region_of_endpoint(endpoint) if endpoint else _region_of(bucket)
    return options


def _settings_for(bucket: str, settings: Mapping[str, str]) -> dict[str, str]:
    """Those that apply to a bucket, without their prefix. Messages name no value, as a secret."""
    applying = {}
    buckets_own_last = sorted(settings, key=lambda key: key.startswith("fs.s3a.bucket."))
    for key in buckets_own_last:
        name = key.removeprefix(f"fs.s3a.bucket.{bucket}.").removeprefix("fs.s3a.")
        is_about_s3 = key.startswith(("fs.s3", "hadoop.security.credential.provider"))
        is_another_buckets = name.startswith("bucket.") and name != "bucket.probe"
        is_stock = key.endswith(".impl") and settings[key].startswith("org.apache.hadoop.fs.s3a.")
        is_outranked = _OLD_KEYS.fullmatch(key) and "fs.s3a.access.key" in settings
        if not is_about_s3 or is_another_buckets or is_stock or is_outranked:
            continue
        is_honoured = name in _OPTIONS or name == "aws.credentials.provider"
        if not (is_honoured or _HARMLESS.fullmatch(name)):
            raise ScanUnavailableError(f"only Hadoop honours the setting {key}")
        applying[name] = settings[key]
    return applying


def _region_of_endpoint(endpoint: str) -> str:
    named = re.search(r"s3[.-]([a-z]{2}-[a-z-]+-\d)\.", endpoint)
    if named:
        return named[1]
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"


@cache
def _region_of(bucket: str) -> str:
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError as error:
        if "not found" in str(error):
            raise InputError(f"The bucket {bucket} does not exist.") from None
        raise
