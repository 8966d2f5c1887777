"""`spark-submit jobs/drift.py FLAGS` is `ldaspark drift FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["drift", *sys.argv[1:]]))
