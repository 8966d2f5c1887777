"""Runs jobs without a JVM, for a stand-in of spark-submit. Starting Python for each takes longer.

The stand-in writes a job's path and flags to the pipe `jobs`, and reads its exit code from `codes`.
"""

import sys
from pathlib import Path

from ldaspark.cli.main import main

folder = Path(sys.argv[1])
while words := (folder / "jobs").read_text().split("\0")[:-1]:
    with (folder / "submitted").open("a") as log:
        print(Path(words[0]).stem, *words[1:], file=log)
    code = main([Path(words[0]).stem, *words[1:]])
    (folder / "codes").write_text(str(code))
