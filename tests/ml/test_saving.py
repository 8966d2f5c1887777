"""The same guards with any kind of session."""

import shutil

import numpy as np
import pytest

import ldaspark
from ldaspark import InputError, LinearDiscriminantAnalysisModel
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.engine.spark.runner import is_classic
from tests.frames import columns, pandas_frame
from tests.helpers import blobs

X, y = blobs(60)
FIRST, SECOND = (LDA(featuresCols=columns(X), k=k).fit(pandas_frame(X, y)) for k in (1, 2))


def width_at(path):
    return LinearDiscriminantAnalysisModel.load(str(path)).scalings.shape[1]


@pytest.mark.every_spark
def test_a_name_that_looks_like_a_glob_is_only_a_name(spark, tmp_path):
    (mine := tmp_path / "proj[v2]" / "data" / "mine.txt").parent.mkdir(parents=True)
    mine.write_text("mine")
    with pytest.raises(InputError, match="never replaced"):
        FIRST.write().overwrite().save(str(tmp_path / "proj[v2]"))
    assert mine.read_text() == "mine"

    FIRST.save(str(path := tmp_path / "lda[k=2] {a,b}"))
    with pytest.raises(InputError, match=r"exists\. To replace it"):
        SECOND.save(str(path))
    SECOND.write().overwrite().save(str(path))
    assert width_at(path) == 2
    np.testing.assert_allclose(
        ldaspark.load(path).transform(X), np.stack(SECOND.transform(pandas_frame(X, y)).projection)
    )
    (path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"also holds 'notes\.txt'"):
        FIRST.write().overwrite().save(str(path))


@pytest.mark.every_spark
def test_on_connect_a_failure_at_any_write_leaves_a_whole_model(spark, tmp_path, monkeypatch):
    if is_classic(spark):
        pytest.skip("only Connect saves through DataFrames")
    writer, seen = type(spark.range(1).write), []
    FIRST.save(str(tmp_path / "0"))
    for allowed in range(3):
        shutil.copytree(tmp_path / "0", path := tmp_path / f"copy{allowed}")
        with monkeypatch.context() as patch, pytest.raises(StopIteration):
            left, save = iter(range(allowed)), writer.save
            patch.setattr(
                writer, "save", lambda *a, left=left, save=save, **k: (next(left), save(*a, **k))
            )
            SECOND.write().overwrite().save(str(path))
        seen.append(width_at(path))
    assert seen == [1, 1, 2]
