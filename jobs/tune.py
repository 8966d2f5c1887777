"""`spark-submit jobs/tune.py FLAGS` is `ldaspark tune FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["tune", *sys.argv[1:]]))
