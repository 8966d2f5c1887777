"""Reading the objects of Spark's planner from Python."""

from typing import Any

from ldaspark.errors import ScanUnavailableError

Java = Any  # an object in the JVM


def texts(items: Java) -> list[str]:
    """Of a Scala collection, in one call. A call for each of a thousand columns would be slow."""
    return [text for text in items.mkString("\0").split("\0") if text]


def class_name(node: Java) -> str:
    return str(node.getClass().getSimpleName())


def scan_needs(holds: bool, reason: str) -> None:
    """`reason` says why the direct scan cannot be used, if this does not hold."""
    if not holds:
        raise ScanUnavailableError(reason)
