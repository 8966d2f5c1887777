import sys

from benchmarks import cold, peers, scaling

PARTS = {
    "fit": peers.fit,
    "tuning": peers.tuning,
    "transform": peers.transform,
    "exports": peers.exports,
    "files": peers.files,
    "kernel": peers.kernel,
    "cold": cold.cold,
    "growth": scaling.growth,
    "wide": scaling.wide,
    "shapes": scaling.shapes,
    "cluster": scaling.cluster,
}

part = PARTS[sys.argv[1]]
print(f"\n{sys.argv[1]}: {part.__doc__}", flush=True)
part()
