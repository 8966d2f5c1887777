"""Prints a job's --result-file, and deletes it. It needs only PySpark, and opens any file system.

spark-submit --master local jobs/outcome.py PATH

LDASPARK_SETTINGS may hold a config's section [spark], as JSON.
"""

import json
import os
import sys
from typing import Any

from pyspark import SparkConf, SparkContext


def set_all(conf: SparkConf, section: dict[str, Any], prefix: str = "") -> None:
    for key, value in section.items():
        name = prefix + key
        if isinstance(value, dict):
            set_all(conf, value, f"{name}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value)
            conf.setIfMissing(name if name.startswith("spark.") else f"spark.{name}", text)


if __name__ == "__main__":
    SparkContext._ensure_initialized()
    conf = SparkConf()
    set_all(conf, json.loads(os.environ.get("LDASPARK_SETTINGS", "{}")))
    jvm: Any = SparkContext._jvm
    hadoop = jvm.org.apache.spark.deploy.SparkHadoopUtil.get().newConfiguration(conf._jconf)
    path = jvm.org.apache.hadoop.fs.Path(sys.argv[1])
    system = path.getFileSystem(hadoop)
    if system.exists(path):
        print(jvm.org.apache.commons.io.IOUtils.toString(system.open(path), "UTF-8"))
        system.delete(path, False)
