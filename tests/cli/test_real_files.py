"""Real files, bytes unchanged, against their clean copies."""

import gzip
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldaspark import LinearDiscriminantAnalysis
from tests.helpers import real_path, real_set

PENGUINS = "Culmen Length (mm),Culmen Depth (mm),Flipper Length (mm),Body Mass (g)"


def fit_raw(run, files, *flags):
    return run("fit --model model --json --input", real_path("raw", files), *flags)


@pytest.mark.parametrize(
    ("files", "flags", "clean"),
    [
        ("wine.data", ["--label", "1"], "wine"),
        ("winequality-red.csv", ["--label", "quality"], "winequality_red"),
        ("seeds_dataset.txt", ["--label", "last"], "seeds"),
        ("seeds_double_tabs_short_header.txt", ["--label", "last", "--header", "no"], "seeds"),
        ("ex3*.dat", ["--label-from-filename"], "ex3"),
        ("penguins_raw.csv", ["--label", "species", "--features", PENGUINS], "penguins"),
    ],
)
def test_a_raw_file_gives_the_clean_copys_model(run, files, flags, clean):
    found, reference = fit_raw(run, files, *flags).json, real_set(clean)[0]
    assert found["class_rows"] == reference["counts"]
    np.testing.assert_allclose(
        found["eigenvalues"], reference["manova"]["eigenvalues"][: len(found["eigenvalues"])], 1e-9
    )


@pytest.mark.parametrize(
    ("files", "label", "expected"),
    [
        ("iris.data", "last", (150, 0, 4)),
        ("sample_multiclass_classification_data.txt", "label", (150, 0, 4)),
        ("Dry_Bean_semicolon_decimal_comma.csv", "Class", (10833, 0, 16)),
        ("Dry_Bean_small_bom_blank_cell.csv", "Class", (149, 1, 5)),
    ],
)
def test_rows_skipped_rows_and_features(run, files, label, expected):
    found = fit_raw(run, files, "--label", label).json
    assert (found["rows"], found["skipped_rows"], len(found["features"])) == expected


def test_a_short_header_is_named(run):
    outcome = fit_raw(run, "seeds_double_tabs_short_header.txt", "--label", "last")
    assert outcome.code == 2 and "header is too short, with 7 names for 8 columns" in outcome.err


TABLES = [
    "adult", "alzheimer", "attrition", "cells", "churn", "credit", "flights", "glass", "horses",
    "hpc", "musk", "pima", "shuttle", "vehicle", "vowels",
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize("name", TABLES)
def test_shuffled_tables_give_what_pandas_gives_in_order(run, name):
    tables = []
    for part in ("train", "test"):
        path = real_path("tables", f"{name}_{part}.csv.gz")
        tables.append(pd.read_csv(path))
        header, *lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        random.Random(0).shuffle(lines)
        Path(f"{part}.csv").write_bytes(b"".join([header, *lines]))
    flags = "--categorical auto --fill-missing --shrinkage 0.001"
    assert run(f"fit --input train.csv --model m {flags}").code == 0
    found = run("evaluate --input test.csv --model m --json").json
    lda = LinearDiscriminantAnalysis(categoricalCols="auto", fillMissing=True, shrinkage=0.001)
    expected = lda.fit(tables[0]).evaluate(tables[1])
    assert (found["rows"], found["errors"]) == (len(tables[1]), expected.errors)
    assert found["log_loss"] == pytest.approx(expected.logLoss, rel=1e-7)
