"""The HTML report: its findings, its advice and its page."""

from importlib.util import find_spec

from ldaspark.errors import InputError

if find_spec("matplotlib") is None:
    raise InputError("Reports need matplotlib: install it, or ldaspark's extra 'report'.")
