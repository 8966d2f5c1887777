"""`spark-submit jobs/report.py FLAGS` is `ldaspark report FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["report", *sys.argv[1:]]))
