"""Whole processes, from their start to their end."""

import json
import os
import subprocess
import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.datasets import load_iris

from benchmarks.measure import Work, raced, ratio
from benchmarks.workloads import BASE, FOLDER

_PEER = """
import json, sys
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
table = pd.read_csv(sys.argv[1]) if sys.argv[1].endswith("csv") else pd.read_parquet(sys.argv[1])
X = table.drop(columns=["label", "id"], errors="ignore")
model = LinearDiscriminantAnalysis("lsqr").fit(X, table["label"])
print(json.dumps({"priors": model.priors_.tolist()}))
"""


class Finished(NamedTuple):
    facts: dict[str, Any]
    megabytes: float  # at its peak


def finished(*command: Any, code: int = 0) -> Finished:
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == code
    return Finished(json.loads(output or "{}"), usage.ru_maxrss / 1e3)


def cold() -> None:
    """in-process jobs against pandas and scikit-learn's lsqr, as whole processes"""
    flowers = load_iris(as_frame=True).frame.rename(columns={"target": "label"})
    iris = FOLDER / "iris.csv"
    flowers.to_csv(iris, index=False)
    fit = partial(finished, "ldaspark", "fit", "--model", FOLDER / "cold", "--overwrite", "--json")
    python = partial(finished, sys.executable, "-c")
    small: dict[str, Work] = {
        "iris, ldaspark fit": partial(fit, "--input", iris),
        "iris, pandas and scikit-learn": partial(python, _PEER, iris),
        "a mistyped path": partial(fit, "--input", "absent.csv", code=2),
        "the imports alone": partial(python, "import ldaspark.cli.main"),
    }
    ours, theirs, mistyped, imports = raced(small)
    ratio("iris, time over pandas and scikit-learn's", ours.seconds / theirs.seconds, at_most=1)
    ratio(
        "a mistyped path, time over the imports'", mistyped.seconds / imports.seconds, at_most=1.1
    )

    large: dict[str, Work] = {
        "the base workload, ldaspark fit": partial(fit, "--exclude", "id", "--input", BASE.path),
        "the base workload, pandas and scikit-learn": partial(python, _PEER, BASE.path),
        "ten times the rows": partial(fit, "--exclude", "id", "--input", BASE.repeated(10)),
    }
    ours, theirs, tenfold = raced(large, 3, warm=False)
    np.testing.assert_allclose(ours.answer.facts["priors"], theirs.answer.facts["priors"])
    once, repeated = (timing.answer.facts["eigenvalues"] for timing in (ours, tenfold))
    np.testing.assert_allclose(once, repeated, 1e-10)
    print(
        f"    peak MB: {', '.join(f'{t.answer.megabytes:,.0f}' for t in (ours, theirs, tenfold))}"
    )
    ratio("the base workload, faster than theirs", theirs.seconds / ours.seconds, at_least=4)
    ratio("the base workload, memory over 600 MB", ours.answer.megabytes / 600, at_most=1)
    ratio("ten times the rows, time", tenfold.seconds / ours.seconds, at_most=11)
    ratio(
        "ten times the rows, memory", tenfold.answer.megabytes / ours.answer.megabytes, at_most=1.2
    )
