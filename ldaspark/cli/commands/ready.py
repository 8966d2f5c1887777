"""Tell whether inputs are complete, by the file system that the other jobs read."""

from argparse import ArgumentParser

from ldaspark.cli.job import GATE_FAILED, Job, Result
from ldaspark.errors import listing
from ldaspark.files.listing import places_matching

USAGE = "--path PATH... [--marker NAME]"
EXAMPLES = """
  ldaspark ready --path monday tuesday --marker metadata
"""


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--path", nargs="+", action="extend", metavar="PATH", help="files, folders or globs")
    add("--marker", metavar="NAME", help="a file that each must hold, such as _SUCCESS")


def run(job: Job) -> Result:
    job.require("path")
    missing = [path for path in job.args.path if not _is_ready(job, path)]
    text = f"Not complete yet: {listing(missing)}" if missing else "All are complete."
    return Result(text, {"passed": not missing, "missing": missing}, GATE_FAILED if missing else 0)


def _is_ready(job: Job, path: str) -> bool:
    matches = places_matching(job.locate(path))
    if not matches or not job.args.marker:
        return bool(matches)
    folders = [match if match.is_folder() else match.parent for match in matches]
    return all((folder / job.args.marker).exists() for folder in folders)
