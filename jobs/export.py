"""`spark-submit jobs/export.py FLAGS` is `ldaspark export FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["export", *sys.argv[1:]]))
