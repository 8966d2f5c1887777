"""`spark-submit jobs/fit.py FLAGS` is `ldaspark fit FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["fit", *sys.argv[1:]]))
