"""Prints a job's --result-file, and deletes it. It needs only PySpark, and opens any file system.

spark-submit --master local jobs/outcome.py PATH
"""

import sys
from typing import Any

from pyspark import SparkConf, SparkContext

if __name__ == "__main__":
    SparkContext._ensure_initialized()
    jvm: Any = SparkContext._jvm
    hadoop = jvm.org.apache.spark.deploy.SparkHadoopUtil.get().newConfiguration(SparkConf()._jconf)
    path = jvm.org.apache.hadoop.fs.Path(sys.argv[1])
    system = path.getFileSystem(hadoop)
    if system.exists(path):
        print(jvm.org.apache.commons.io.IOUtils.toString(system.open(path), "UTF-8"))
        system.delete(path, False)
