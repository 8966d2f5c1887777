"""`spark-submit jobs/ready.py FLAGS` is `ldaspark ready FLAGS`."""

import sys

from ldaspark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["ready", *sys.argv[1:]]))
