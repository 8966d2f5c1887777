"""`spark-submit jobs/transform.py FLAGS` is `ldaspark transform FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["transform", *sys.argv[1:]]))
