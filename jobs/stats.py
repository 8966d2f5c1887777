"""`spark-submit jobs/stats.py FLAGS` is `ldaspark stats FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["stats", *sys.argv[1:]]))
