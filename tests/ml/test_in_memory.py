"""Tables of pandas, Polars, pyarrow and DuckDB, which need no session."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ldaspark import DataWarning, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import columns, pandas_frame
from tests.helpers import blobs, errors, fit, probabilities

X, y = blobs(60_000, gap=0.7)  # enough for several tasks
TABLE, EXPECTED = pandas_frame(X, y), fit(LinearMethod(), X, y)
KINDS = {
    "pyarrow": pa.Table.from_pandas,
    "stream": lambda table: pa.Table.from_pandas(table).to_reader(7000),
    "polars": lambda table: pytest.importorskip("polars").from_pandas(table),
    "duckdb": lambda table: pytest.importorskip("duckdb").from_df(table),
}


@pytest.mark.parametrize("kind", KINDS)
def test_any_arrow_stream_is_fitted_scored_and_evaluated(kind):
    model = LDA(featuresCols=columns(X)).fit(KINDS[kind](TABLE))
    scored = model.transform(KINDS[kind](TABLE))
    assert isinstance(scored, pa.Table) and scored["id"].to_pylist() == TABLE.id.tolist()
    np.testing.assert_allclose(
        np.stack(scored["probability"].to_numpy()), probabilities(EXPECTED, X), atol=1e-12
    )
    assert model.evaluate(KINDS[kind](TABLE)).errors == errors(EXPECTED, X, y)


def test_pandas_comes_back_with_its_index_and_every_column():
    table = TABLE[:6].set_axis(list("aabcde")).assign(odd=[object()] * 6, features=list(X[:6]))
    model = LDA().fit(TABLE.assign(features=list(X)))
    table.at["b", "features"] = None
    with pytest.raises(InputError, match="'features' has a null or NaN in 1 row"):
        model.transform(table)
    kept = model.setHandleInvalid("keep").transform(table)
    pd.testing.assert_frame_equal(kept[table.columns], table)
    assert kept.prediction.isna().tolist() == [False, False, True, False, False, False]
    skipped = model.setHandleInvalid("skip").transform(table)
    assert "".join(skipped.index) == "aacde"
    np.testing.assert_allclose(np.stack(skipped.projection), EXPECTED.project(X[[0, 1, 3, 4, 5]]))
    assert model.transform(
        table[:0].assign(features=pd.array([], pd.ArrowDtype(pa.list_(pa.float64()))))
    ).empty


def test_a_class_that_skipping_removes_is_named_with_its_column():
    table = TABLE[:90].assign(x1=TABLE.x1.mask(TABLE.label == 2))
    lda = LDA(featuresCols=columns(X), handleInvalid="skip")
    with pytest.warns(DataWarning, match="class 2, for its column 'x1'"):
        assert lda.fit(table).classes == [0, 1]
    with pytest.raises(InputError, match=r"class 2, for its column 'x1'\. That leaves one class"):
        lda.fit(table[table.label > 0])


@pytest.mark.slow
def test_a_model_is_fitted_saved_and_loaded_without_java(tmp_path):
    program = (
        "import ldaspark, pandas as pd\n"
        "table = pd.DataFrame({'x': [1, 2, 3, 11, 12, 14], 'label': list('aaabbb')})\n"
        "ldaspark.KernelDiscriminantAnalysis(featuresCols=['x']).fit(table).save('model')\n"
        "print(ldaspark.KernelDiscriminantAnalysisModel.load('model').evaluate(table).errors)"
    )
    no_java = {"PATH": "", "JAVA_HOME": "/absent"}
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=no_java, capture_output=True, text=True
    )
    assert done.stdout == "0\n", done.stderr
