import sys

from benchmarks import (
    automatic,
    cold,
    embeddings,
    peers,
    plans,
    scaling,
    segments,
    sparse,
    stores,
    stream,
)

PARTS = {
    "fit": peers.fit,
    "fits": plans.fits,
    "floor": plans.floor,
    "scores": plans.scores,
    "drift": plans.drift,
    "exports": plans.exports,
    "tuning": peers.tuning,
    "transform": peers.transform,
    "csv": plans.to_csv,
    "files": peers.files,
    "kernel": peers.kernel,
    "auto": automatic.auto,
    "refine": automatic.refine,
    "embeddings": embeddings.embeddings,
    "many-classes": embeddings.many_classes,
    "segments": segments.segments,
    "many-segments": segments.many_segments,
    "stream": stream.stream,
    "cold": cold.cold,
    "growth": scaling.growth,
    "wide": scaling.wide,
    "sparse": sparse.sparse,
    "sparse-growth": sparse.sparse_growth,
    "banking": sparse.banking,
    "shapes": scaling.shapes,
    "cluster": scaling.cluster,
    "delta": stores.delta,
    "iceberg": stores.iceberg,
    "hdfs": stores.hdfs,
    "connect": stores.connect,
}

part = PARTS[sys.argv[1]]
print(f"\n{sys.argv[1]}: {part.__doc__}", flush=True)
part()
