"""Whether a stream slows down as its batches add up."""

import shutil
from statistics import median

from benchmarks.measure import ratio, session
from benchmarks.workloads import FOLDER, Workload

_BATCHES = 500


def stream() -> None:
    """500 batches of 1,000 x 20, with a half-life"""
    spark = session()
    spark.conf.set("spark.sql.streaming.numRecentProgressUpdates", 2 * _BATCHES)
    work = Workload(1000 * _BATCHES, 20, 3, files=_BATCHES, kind="far")
    path = FOLDER / "stream"
    shutil.rmtree(path, ignore_errors=True)
    reader = spark.readStream.schema(spark.read.parquet(work.path).schema)
    rows = reader.option("maxFilesPerTrigger", 1).parquet(work.path)
    query = work.estimator().fitStream(rows, path, halfLife=50).trigger(availableNow=True).start()
    query.awaitTermination()

    seconds = [each["durationMs"]["triggerExecution"] / 1000 for each in query.recentProgress]
    assert len(seconds) == _BATCHES
    early = median(seconds[5:15])
    late = median(seconds[-10:])
    size = sum(file.stat().st_size for file in (path / "state").rglob("*.*"))
    print(f"  about the tenth batch {early:.2f} s, the last ten {late:.2f} s; state {size:,} bytes")
    ratio("the last batches, time over the tenth's", late / early, at_most=1.2)
