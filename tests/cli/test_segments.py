"""--segment-by, from the fit to the scores."""

import numpy as np
import pandas as pd

from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.cli.conftest import refusal
from tests.frames import columns, pandas_frame
from tests.helpers import blobs

X, y = blobs(243, gap=1.5)
SHOPS = np.array(["007"] * 80 + ["7"] * 80 + [None] * 80 + ["new"] * 3)
TABLE = pandas_frame(X * np.where(SHOPS == "7", -1, 1)[:, None], y, shop=SHOPS)
TABLE.loc[240:, "label"] = 0


def test_the_jobs_fit_score_and_evaluate_by_segment(run):
    TABLE.to_csv("rows.csv", index=False)
    fitted = run("fit --input rows.csv --exclude id --segment-by shop --model m --json").json
    assert fitted["features"] == columns(X)
    assert {each["segment"]["shop"]: each["reason"] for each in fitted["segments"]} == {
        "007": "",
        "7": "",
        "new": "one class",
        None: "",
    }

    lda = LDA(featuresCols=columns(X))
    parts = [
        lda.fit(TABLE if shop == "new" else rows).transform(rows)
        for shop, rows in TABLE.groupby("shop", dropna=False)
    ]
    expected = pd.concat(parts).sort_values("id")
    assert run("transform --model m --input rows.csv --output scores.csv --single-file").code == 0
    assert pd.read_csv("scores.csv").prediction.tolist() == expected.prediction.tolist()

    found = run("evaluate --model m --input rows.csv --max-error 1 --promote-to live --json").json
    errors = [(rows.prediction != rows.label).sum() for rows in parts]
    assert [each["errors"] for each in found["segments"]] == errors
    assert "(null)" in run("evaluate --model live --input rows.csv").out


def test_what_takes_no_segments_says_so(run_here):
    TABLE.to_csv("rows.csv", index=False)
    fit = "fit --input rows.csv --exclude id --model m"
    assert "needs --segment-by" in refusal(run_here(fit, "--min-rows", 5))
    assert "not for kernel" in refusal(run_here(fit, "--segment-by", "shop", "--method", "kernel"))
    assert "4 segments, 3 have a model" in run_here(fit, "--segment-by", "shop").out
    assert "takes one model" in refusal(run_here("export --model m --format sql"))
    assert "segmented" in refusal(run_here("evaluate --model m --input rows.csv --leave-one-out"))
