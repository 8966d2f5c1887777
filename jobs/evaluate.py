"""`spark-submit jobs/evaluate.py FLAGS` is `ldaspark evaluate FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
