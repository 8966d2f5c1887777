"""The tune job, whose first attempt on YARN dies once it has saved its model."""

import os
import sys

from ldaspark.cli import main

if os.environ["CONTAINER_ID"].split("_")[-2] == "01":
    main.write_result = lambda *_: os._exit(137)
sys.exit(main.main(["tune", *sys.argv[1:]]))
